package endtoend

import (
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
)

const twoSchemas = `CREATE SCHEMA a; CREATE SCHEMA b;
	CREATE TABLE a.t (v text PRIMARY KEY); CREATE TABLE b.t (v text PRIMARY KEY);
	INSERT INTO a.t VALUES ('in a'); INSERT INTO b.t VALUES ('in b');`

func TestRoles(t *testing.T) {
	f := newDatabase(t, ownServer(t), twoSchemas+`CREATE ROLE a; CREATE ROLE b LOGIN PASSWORD 'b'; CREATE ROLE c; CREATE ROLE d;
		GRANT USAGE ON SCHEMA a, b TO PUBLIC; GRANT SELECT ON a.t TO a; GRANT SELECT ON b.t TO b`).cached()
	c, admin := f.connect(), f.connect()
	c.do("SET ROLE a")
	f.warm(c, "SELECT v FROM t", "in a")
	f.warm(c, "SELECT v FROM a.t", "in a")
	c.do("SET ROLE b")
	c.want("SELECT v FROM t", "in b")
	c.want("SELECT v FROM a.t", "error 42501")

	b := connect(t, "postgres://b:b@"+f.address+"/"+f.name)
	b.want("SET ROLE a", "error 42501")
	f.warm(b, "SELECT v FROM t", "in b")
	admin.do("REVOKE SELECT ON b.t FROM b")
	b.want("SELECT v FROM t", "error 42501")

	// None of these fires an event trigger.
	c.do("SET ROLE c")
	for _, change := range [][2]string{
		{"GRANT a TO c", "REVOKE a FROM c"},
		{"ALTER ROLE c SUPERUSER", "ALTER ROLE c NOSUPERUSER"},
		{"ALTER TABLE a.t OWNER TO c", "REASSIGN OWNED BY c TO d"},
	} {
		admin.do(change[0])
		f.warm(c, "SELECT v FROM a.t", "in a")
		admin.do(change[1])
		c.want("SELECT v FROM a.t", "error 42501")

		f.direct.do(change[0])
		eventually(t, change[0], func() bool { return c.ask("SELECT v FROM a.t") == "in a" })
		f.warm(c, "SELECT v FROM a.t", "in a")
		f.direct.do(change[1])
		f.cache.Fence(lookaside.Dirty)
		c.want("SELECT v FROM a.t", "error 42501")
	}
}

func TestSearchPath(t *testing.T) {
	f := newFixture(t, twoSchemas+`CREATE FUNCTION go_to_b() RETURNS text LANGUAGE sql STABLE AS $$SELECT set_config('search_path', 'b', false)$$;
		CREATE VIEW to_b AS SELECT public.go_to_b()`)
	c := f.connect()
	const read = "SELECT v FROM t"
	for _, schema := range []string{"a", "b", "a"} {
		c.do("SET search_path = " + schema)
		f.untilHit(read, func() {
			if got := c.askWith(read); got != "in "+schema {
				t.Fatalf("under %s: %s", schema, got)
			}
		})
	}
	for _, step := range [][2]string{
		{"BEGIN; SET search_path = b", "in b"}, {"ROLLBACK", "in a"},
		{"BEGIN", "in a"}, {"SET LOCAL search_path = b", "in b"}, {"COMMIT", "in a"},
		{"BEGIN", "in a"}, {"SAVEPOINT s", "in a"}, {"SET search_path = b", "in b"}, {"ROLLBACK TO s", "in a"}, {"COMMIT", "in a"},
		{"SET search_path = b; SELECT 1/0", "in a"},
		{"SELECT * FROM public.to_b", "in b"}, {"SET search_path = a", "in a"},
		{"SELECT * FROM public.to_b", "in b"}, {"SET search_path = a", "in a"},
		{"CREATE TEMP TABLE t AS SELECT 'temporary' v", "temporary"}, {"DROP TABLE t", "in a"},
	} {
		c.ask(step[0])
		for range 3 {
			c.want(read, step[1])
		}
	}
	f.warm(c, read, "in a")
}

func TestSettingsThatChangeTheBytes(t *testing.T) {
	f := newFixture(t, `CREATE TABLE t (id int PRIMARY KEY, at timestamptz, span interval, f float8, b bytea, s text);
		INSERT INTO t VALUES (1, '2020-03-04 05:06:07+00', '1 day 2 hours', 0.1::float8 + 0.2, 'ab', 'é')`)
	c := f.connect()
	const read = "SELECT *, quote_ident('a') FROM t"
	for _, setting := range []string{"TimeZone = 'Asia/Tokyo'", "DateStyle = German", "IntervalStyle = iso_8601",
		"extra_float_digits = 0", "bytea_output = escape", "quote_all_identifiers = on", "client_encoding = LATIN1"} {
		before := f.direct.ask(read)
		f.warm(c, read, before)
		c.do("SET " + setting)
		f.direct.do("SET " + setting)
		if c.want(read, f.direct.ask(read)); f.direct.ask(read) == before {
			t.Errorf("%s changed nothing", setting)
		}
	}
}

func TestTransactions(t *testing.T) {
	f := newFixture(t, itemsSchema)
	c, other := f.connect(), f.connect()
	const read = "SELECT name FROM items WHERE id = 1"
	f.warm(c, read, "one")
	c.do("BEGIN")
	if f.warm(c, read, "one"); c.TxStatus() != 'T' {
		t.Errorf("a hit in a transaction has status %c", c.TxStatus())
	}
	c.do("UPDATE items SET name = 'mine' WHERE id = 1")
	c.want(read, "mine")
	f.warm(other, read, "one")
	c.want("SELECT 1/0", "error 22012")
	c.want(read, "error 25P02")
	c.do("ROLLBACK")

	for _, begin := range [][]string{{"BEGIN ISOLATION LEVEL REPEATABLE READ"}, {"BEGIN", "SET TRANSACTION ISOLATION LEVEL SERIALIZABLE"}} {
		old := f.direct.ask(read)
		f.warm(c, read, old)
		start := func() {
			for _, sql := range begin {
				c.do(sql)
			}
		}
		start()
		c.want(read, old)
		other.do("UPDATE items SET name = name || '+' WHERE id = 1")
		f.warm(other, read, old+"+")
		c.want(read, old)
		c.do("COMMIT")
		start()
		c.want(read, old+"+")
		c.do("COMMIT")
	}
}

func TestAProbeThatFailsLeavesTheTransactionAlone(t *testing.T) {
	f := newFixture(t, itemsSchema+"REVOKE SELECT ON pg_depend FROM PUBLIC; GRANT ALL ON items TO PUBLIC")
	c := f.connect()
	c.do("SET ROLE pg_monitor")
	c.do("BEGIN")
	c.want(firstName, "one")
	c.do("UPDATE items SET name = 'kept'")
	c.do("COMMIT")
	f.direct.want(firstName, "kept")
}

func TestHitsDoNotTripTheIdleTimeout(t *testing.T) {
	f := newFixture(t, itemsSchema)
	c := f.connect()
	f.warm(c, "SELECT count(*) FROM items", "3")
	c.do("SET idle_session_timeout = '2s'")
	hits := f.hits(func() {
		for end := time.Now().Add(2500 * time.Millisecond); time.Now().Before(end); time.Sleep(10 * time.Millisecond) {
			c.want("SELECT count(*) FROM items", "3")
		}
	})
	if hits == 0 {
		t.Error("no hits")
	}
}

func TestAnotherDatabaseIsOnlyRelayed(t *testing.T) {
	f := newFixture(t, itemsSchema)
	f.warm(f.connect(), "SELECT count(*) FROM items", "3")
	other := newDatabase(t, f.server, itemsSchema+"DELETE FROM items")
	c := connect(t, other.url(f.address))
	c.want("SELECT count(*) FROM items", "0")
	f.neverCached(c, "SELECT count(*) FROM items")
}

func TestWhatIsNotProvedSafeGoesToTheDatabase(t *testing.T) {
	f := newFixture(t, itemsSchema+`CREATE SEQUENCE s; CREATE UNLOGGED TABLE unlogged (id int PRIMARY KEY); CREATE TABLE keyless (id int);
		CREATE TABLE guarded (id int PRIMARY KEY); ALTER TABLE guarded ENABLE ROW LEVEL SECURITY;
		CREATE VIEW clock AS SELECT now(); CREATE VIEW locking AS SELECT * FROM items FOR UPDATE; CREATE VIEW deep AS SELECT * FROM clock;
		CREATE MATERIALIZED VIEW frozen AS SELECT 1; CREATE DOMAIN past AS date CHECK (VALUE < now());
		CREATE FUNCTION liar() RETURNS bigint IMMUTABLE LANGUAGE sql AS 'SELECT count(*) FROM items';
		CREATE FUNCTION noisy(int, text) RETURNS bool LANGUAGE sql AS 'SELECT random() < 2';
		CREATE OPERATOR = (FUNCTION = noisy, LEFTARG = int, RIGHTARG = text);
		CREATE EXTENSION file_fdw; CREATE SERVER files FOREIGN DATA WRAPPER file_fdw;
		CREATE FOREIGN TABLE far (id int) SERVER files OPTIONS (filename '/dev/null')`)
	c := f.connect()
	for _, sql := range []string{
		"SELECT random()", "SELECT now()", "SELECT CURRENT_TIME", "SELECT CURRENT_USER", "SELECT current_setting('work_mem')",
		"SELECT 'now'::timestamptz", "SELECT timestamp ' ToDay '", `SELECT '[n"o"w,)'::daterange`, "SELECT 'now'::text::date",
		"SELECT * FROM items FOR SHARE", "SELECT * FROM locking", "SELECT * FROM deep", "SELECT * FROM frozen",
		"SELECT nextval('s')", "SELECT * FROM s", "SELECT count(*) FROM pg_class", "SELECT count(*) FROM information_schema.tables",
		"SELECT * FROM unlogged", "SELECT * FROM keyless", "SELECT * FROM guarded", "SELECT * FROM far",
		"SELECT liar()", "SELECT id FROM items WHERE id = name", "SELECT xmax FROM items", "SELECT 'items'::regclass",
		"SELECT * FROM items TABLESAMPLE BERNOULLI (50)", "SELECT json_agg(id) FROM items", "SELECT '{2001-01-01}'::past[]",
		"SELECT $$now$$::date", `SELECT E'n\157w'::date`, "SELECT 'no'\n'w'::date", "SELECT 1; SELECT 2",
	} {
		f.neverCached(c, sql)
	}
	const dated = "SELECT $1::timestamptz"
	f.untilHit(dated, func() { c.askWith(dated, "2020-01-01") })
	if first := c.askWith(dated, "now"); c.askWith(dated, "now") == first {
		t.Error("'now' was cached as a parameter")
	}
	c.do("CREATE TEMP TABLE mine (id int PRIMARY KEY)")
	f.neverCached(c, "SELECT * FROM mine")
}
