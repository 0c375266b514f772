package endtoend

import (
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
)

// In these, each ? becomes a small number. The reads all have a total order.
var (
	randomReads = []string{
		"SELECT * FROM t WHERE id = ?", "SELECT id, b FROM t WHERE a = ? ORDER BY id", "SELECT b FROM t WHERE a = ? ORDER BY id",
		"SELECT id FROM t WHERE a = ? AND b >= ? ORDER BY b, id LIMIT 2", "SELECT id FROM t WHERE a BETWEEN ? AND ? ORDER BY id OFFSET 1",
		"SELECT count(*), sum(b) FROM t WHERE a < ?", "SELECT DISTINCT b FROM t WHERE ? < id ORDER BY b", "SELECT id FROM t WHERE a IN (?, ?) ORDER BY id",
		"SELECT t.id, u.a FROM t JOIN u ON u.id = t.b WHERE t.a = ? ORDER BY 1", "SELECT * FROM v WHERE id = ?",
		"SELECT id FROM u WHERE a = ? AND EXISTS (SELECT FROM t WHERE b = u.id) ORDER BY id", "SELECT a FROM u WHERE id = ?",
	}
	randomWrites = []string{
		"INSERT INTO t (id, a, b) VALUES (?, ?, ?)", "INSERT INTO t (id, a) VALUES (?, ?)", "INSERT INTO u VALUES (?, ?)", "INSERT INTO u VALUES (?, ?)",
		"UPDATE t SET a = ? WHERE id = ?", "UPDATE t SET b = ? WHERE a = ?", "UPDATE t SET id = ? WHERE id = ?", "UPDATE t SET a = NULL WHERE id = ?",
		"UPDATE u SET a = ? WHERE id = ?", "DELETE FROM t WHERE id = ?", "DELETE FROM u WHERE id = ?",
		"BEGIN; UPDATE t SET a = ?; ROLLBACK", "UPDATE t SET a = ? WHERE id = ?; UPDATE t SET b = ? WHERE id = ?",
	}
	randomDDL = []string{
		"ALTER TABLE t REPLICA IDENTITY FULL", "ALTER TABLE t REPLICA IDENTITY DEFAULT", "ALTER TABLE u REPLICA IDENTITY FULL",
		"ALTER TABLE t ADD c int DEFAULT ?", "ALTER TABLE t DROP c", "TRUNCATE t", "CREATE OR REPLACE VIEW v AS SELECT id, a + ? a FROM t",
	}
)

func fillIn(random *rand.Rand, choices []string) (sql, template string, parameters []string) {
	sql = choices[random.IntN(len(choices))]
	for template = sql; strings.Contains(sql, "?"); {
		parameters = append(parameters, strconv.Itoa(random.IntN(5)))
		sql = strings.Replace(sql, "?", parameters[len(parameters)-1], 1)
		template = strings.Replace(template, "?", "$"+strconv.Itoa(len(parameters)), 1)
	}
	return sql, template, parameters
}

// Reads race with writes, so that fills do too. A read is compared with PostgreSQL
// whenever no write was in flight from its start to the end of the comparison.
func TestRandomQueriesWritesAndDDL(t *testing.T) {
	seed, err := strconv.ParseUint(os.Getenv("CLOAKROOM_TEST_SEED"), 10, 64)
	if err != nil {
		seed = 1
	}
	f := newFixture(t, `CREATE TABLE u (id int PRIMARY KEY, a int); CREATE TABLE t (id int PRIMARY KEY, a int, b int REFERENCES u ON DELETE CASCADE);
		CREATE INDEX ON t (b); CREATE VIEW v AS SELECT id, a FROM t`)
	gateways := []*fixture{f, f.withGateway(f.home, f.edge, lookaside.Options{MaxAge: time.Hour, AuditShare: 0.1}, nil)}
	var (
		mu                        sync.Mutex
		begun, finished, compared int
		clients                   sync.WaitGroup
	)
	count := func(counter *int, by int) int {
		mu.Lock()
		defer mu.Unlock()
		*counter += by
		return *counter
	}
	for i := range 4 {
		ours, theirs := gateways[i%2].connect(), connect(t, f.url(f.server.Address))
		random := rand.New(rand.NewPCG(seed, uint64(i)))
		clients.Go(func() {
			for step := 0; (step < 4000 || count(&compared, 0) < 4000) && !t.Failed(); step++ {
				if chance := random.IntN(2000); chance < 100 {
					sql, _, _ := fillIn(random, randomWrites)
					if chance == 0 {
						sql, _, _ = fillIn(random, randomDDL)
					}
					count(&begun, 1)
					if ours.ask(sql); ours.TxStatus() != 'I' {
						ours.ask("ROLLBACK")
					}
					count(&finished, 1)
					continue
				}
				sql, template, parameters := fillIn(random, randomReads)
				before := count(&finished, 0)
				var got string
				if random.IntN(2) == 0 {
					got = ours.ask(sql)
				} else {
					got = ours.askWith(template, parameters...)
				}
				if want := theirs.ask(sql); count(&begun, 0) == before {
					if count(&compared, 1); got != want {
						t.Errorf("seed %d: %s: got %q, want %q", seed, sql, got, want)
					}
				}
			}
		})
	}
	clients.Wait()
	for _, g := range gateways {
		must(t, g.cache.Tampered())
		if g.cache.Counters.Hits.Load() == 0 {
			t.Error("a gateway had no hits")
		}
	}
	t.Logf("%d compared, %d hits at one gateway, %d epochs", compared, f.cache.Counters.Hits.Load(), f.home.Epochs())
}
