package endtoend

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const policySchema = `CREATE TABLE u (id int PRIMARY KEY, a int); CREATE TABLE t (id int PRIMARY KEY, a int, b int, c int);
	CREATE INDEX ON t (b); CREATE INDEX ON u (a)`

var (
	// Each has a total order. The second group's predicates share a column.
	policyReads = []string{
		"SELECT * FROM t WHERE id = ?", "SELECT id, c FROM t WHERE a = ? AND b >= ? ORDER BY id", "SELECT c FROM t WHERE a = ? ORDER BY id",
		"SELECT id FROM t WHERE a = ? ORDER BY b, id LIMIT 2", "SELECT id, c FROM t WHERE b <= ? ORDER BY b DESC, id LIMIT 1 OFFSET 1",
		"SELECT count(*), sum(c) FROM t WHERE a = ?", "SELECT id FROM t WHERE a IN (?, ?) ORDER BY id", "SELECT id, c FROM t WHERE b > ? ORDER BY id",
		"SELECT id, b FROM t WHERE a = ? AND b >= ? ORDER BY b, id LIMIT 1",
		"SELECT id FROM t WHERE ? >= b ORDER BY id", "SELECT t.id, u.a FROM t JOIN u ON u.id = t.b WHERE t.a = ? ORDER BY 1", "SELECT t.id, t.c FROM t JOIN u ON u.id = t.b WHERE u.a = ? AND t.a < ? ORDER BY 1",

		"SELECT id FROM t WHERE b > ? AND b < ? ORDER BY id", "SELECT id, b FROM t WHERE b >= ? AND b >= ? AND b <= 4 ORDER BY id",
		"SELECT id FROM t WHERE a = ? AND a >= ? ORDER BY id", "SELECT id FROM t WHERE a = ? AND a IN (?, ?) ORDER BY id",
		"SELECT id FROM t WHERE b > ? AND b < ? + 3 ORDER BY id", "SELECT id, c FROM t WHERE id >= ? AND id < ? ORDER BY id",
		"SELECT t.id FROM t JOIN u ON u.id = t.b WHERE u.id = ? AND t.b >= ? ORDER BY 1",
	}
	policyWrites = []string{
		"INSERT INTO t VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING", "INSERT INTO u VALUES (?, ?) ON CONFLICT (id) DO UPDATE SET a = excluded.a",
		"UPDATE t SET a = ? WHERE id = ?", "UPDATE t SET b = ? WHERE id = ?", "UPDATE t SET c = ? WHERE id = ?", "UPDATE t SET b = b + 1 WHERE id = ?",
		"UPDATE t SET b = b - 1 WHERE id = ?", "UPDATE t SET a = ?, b = ? WHERE id = ?", "UPDATE t SET b = NULL WHERE id = ?", "UPDATE t SET id = ? WHERE id = ?",
		"UPDATE t SET b = ? WHERE a = ?", "UPDATE u SET a = ? WHERE id = ?", "DELETE FROM t WHERE id = ?", "DELETE FROM u WHERE id = ?",
	}
	policyLevels = []string{
		"nothing", "hash", "prefixes", "plain", "placeholders 2", "bloom 3", "buckets 2", "buckets 3", "two-mappings 50% from 0 to 4",
	}
)

// randomPolicy leaves some columns alone, so that exact and coarse clues meet.
func randomPolicy(random *rand.Rand, mostly string) string {
	lines := []string{"* prefixes"}
	for column := range strings.FieldsSeq("t.id t.a t.b t.c u.id u.a") {
		switch random.IntN(4) {
		case 0, 1:
			lines = append(lines, column+" "+mostly)
		case 2:
			lines = append(lines, column+" "+policyLevels[random.IntN(len(policyLevels))])
		}
	}
	return strings.Join(lines, "\n")
}

// Every result is cached before each write, and compared with PostgreSQL after it.
func TestNoPolicyMissesAnInvalidation(t *testing.T) {
	seed, err := strconv.ParseUint(os.Getenv("CLOAKROOM_TEST_SEED"), 10, 64)
	if err != nil {
		seed = 1
	}
	d := newDatabase(t, sharedServer(t), policySchema)
	fixed := map[string]string{"F": "no-clues", "D": "* nothing\nt.id prefixes"}
	for i, mostly := range append(policyLevels, "D", "F") {
		t.Run(mostly, func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, uint64(i)))
			text := cmp.Or(fixed[mostly], randomPolicy(random, mostly))
			identity := []string{"DEFAULT", "FULL"}[(uint64(i)+seed)%2]
			d.direct.do(fmt.Sprintf(`ALTER TABLE t REPLICA IDENTITY %[1]s; ALTER TABLE u REPLICA IDENTITY %[1]s; TRUNCATE t, u;
				INSERT INTO t SELECT n, n %% 3, n * 2 %% 5, n FROM generate_series(0, 5) n; INSERT INTO u SELECT n, n %% 3 FROM generate_series(0, 4) n`, identity))
			p := d.under(t, text)
			var reads []string
			for _, read := range slices.Repeat(policyReads, 3) {
				sql, _, _ := fillIn(random, read)
				p.client.do(sql) // so that home plans them all at once
				reads = append(reads, sql)
			}
			for _, sql := range reads {
				p.warm(p.client, sql, p.direct.ask(sql))
			}
			hits := p.hits(func() {
				for range 30 {
					write, _, _ := fillIn(random, policyWrites[random.IntN(len(policyWrites))])
					p.client.ask(write) // it may break a key
					for _, sql := range reads {
						if got, want := p.client.ask(sql), p.direct.ask(sql); got != want {
							t.Fatalf("seed %d, identity %s, policy\n%s\nafter %s\n%s: got %q, want %q", seed, identity, text, write, sql, got, want)
						}
					}
				}
			})
			if hits == 0 {
				t.Error("no result outlived a write, so nothing was shown")
			}
		})
	}
}
