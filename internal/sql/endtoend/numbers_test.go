package endtoend

import (
	"testing"

	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

func TestReadsThatDifferInASyntacticNumberShareNoPlan(t *testing.T) {
	const schema = `CREATE TABLE t (id int PRIMARY KEY, a int, n int, s varchar(9)); CREATE INDEX ON t (a);
		INSERT INTO t SELECT i, 1, i, 'abc' || i FROM generate_series(1, 9) i`
	f := newDatabase(t, sharedServer(t), schema).cachedWith(plan.DatabaseClues)
	c := f.connect()
	for _, test := range []struct{ first, second, write string }{
		{
			"SELECT id, n FROM t WHERE a = 1 ORDER BY 1 LIMIT 2", "SELECT id, n FROM t WHERE a = 1 ORDER BY 2 LIMIT 2",
			"UPDATE t SET n = 0 WHERE id = 9",
		},
		{
			"SELECT id, n FROM t WHERE id > 0 ORDER BY (1) LIMIT 2", "SELECT id, n FROM t WHERE id > 0 ORDER BY (2) LIMIT 2",
			"INSERT INTO t VALUES (10, 1, -1)",
		},
		{
			"SELECT count(*) FROM t WHERE s::varchar(9) = 'abc'", "SELECT count(*) FROM t WHERE s::varchar(3) = 'abc'",
			"INSERT INTO t VALUES (11, 1, 11, 'abcd')",
		},
	} {
		f.settled(c, test.first)
		f.settled(c, test.second)
		c.do(test.write)
		if got, want := c.ask(test.second), f.direct.ask(test.second); got != want {
			t.Errorf("%s: got %q, want %q", test.second, got, want)
		}
	}
}

func TestAListThatIsGroupedByIsCached(t *testing.T) {
	f := newFixture(t, itemsSchema)
	f.warm(f.connect(), "SELECT id IN (1, 2), count(*) FROM items GROUP BY id IN (1, 2) ORDER BY 2", "f,1 t,2")
}
