package endtoend

import (
	"strconv"
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
)

// Each test here is for one of the facts in docs/sql-design.md.

func TestACommitIsStreamedBeforeItIsVisible(t *testing.T) {
	f := newDatabase(t, ownServer(t, "synchronous_standby_names=missing", "synchronous_commit=local"), itemsSchema).cached()
	c, writer := f.connect(), connect(t, f.url(f.server.Address))
	const read = "SELECT name FROM items WHERE id = 1"
	f.warm(c, read, "one")
	done := make(chan string, 1)
	go func() { done <- writer.ask("SET synchronous_commit = on; UPDATE items SET name = 'late' WHERE id = 1") }()
	const waiting = " FROM pg_stat_activity WHERE wait_event = 'SyncRep'"
	eventually(t, "the commit waits", func() bool { return f.direct.ask("SELECT count(*)"+waiting) == "1" })
	f.cache.Fence(lookaside.Dirty) // home has now read the commit
	f.warm(c, read, "one")
	f.direct.do("SELECT pg_cancel_backend(pid)" + waiting)
	<-done
	f.cache.Fence(lookaside.Dirty)
	c.want(read, "late")
}

// slowFills holds each fill back until it is let through.
type slowFills struct {
	lookaside.Edge
	fills chan clue.Fill
}

func (e slowFills) Fill(fill clue.Fill) { e.fills <- fill }

func TestAFillThatRacesWithItsClueIsRefused(t *testing.T) {
	f := newFixture(t, itemsSchema)
	slow := slowFills{f.edge, make(chan clue.Fill, 1)}
	late, c := f.withGateway(f.home, slow, lookaside.Options{MaxAge: time.Hour}, nil).connect(), f.connect()
	const read = "SELECT name FROM items WHERE id = 1"
	eventually(t, "a miss", func() bool { late.want(read, "one"); return len(slow.fills) > 0 })
	f.warm(c, "SELECT name FROM items WHERE id = 2", "two")
	c.do("UPDATE items SET name = 'new' WHERE id = 1")
	f.edge.Fill(<-slow.fills)
	f.warm(c, read, "new")
}

func TestWritersFromBeforeATableWasPublished(t *testing.T) {
	f := newFixture(t, itemsSchema)
	c := f.connect()
	const read = "SELECT name FROM items WHERE id = 1"
	f.direct.do("BEGIN; UPDATE items SET name = 'early' WHERE id = 1")
	for range 3 {
		f.neverCached(c, read)
	}
	f.direct.do("COMMIT")
	f.warm(c, read, "early")
}

func TestPublishingNeverMakesAWriteFail(t *testing.T) {
	f := newFixture(t, `CREATE FUNCTION in_sql() RETURNS void LANGUAGE sql AS 'ALTER TABLE t SET UNLOGGED';
		CREATE FUNCTION by_name(r text) RETURNS void LANGUAGE plpgsql AS $$BEGIN EXECUTE format('ALTER TABLE %I SET UNLOGGED', r); END$$`)
	c := f.connect()
	for _, migration := range []string{
		"ALTER TABLE t DROP CONSTRAINT t_pkey", "ALTER TABLE t DROP id", "ALTER TABLE t REPLICA IDENTITY NOTHING",
		"DROP DOMAIN id CASCADE", "ALTER TABLE t SET UNLOGGED", "SELECT by_name(chr(116))", "SELECT in_sql()",
		"ALTER TABLE t DROP CONSTRAINT t_pkey, ADD PRIMARY KEY (id) DEFERRABLE",
		"ALTER TABLE t REPLICA IDENTITY FULL, ADD g int GENERATED ALWAYS AS (n) STORED",
	} {
		c.do(`DROP TABLE IF EXISTS t; DROP DOMAIN IF EXISTS id; CREATE DOMAIN id AS int;
			CREATE TABLE t (id id PRIMARY KEY, n int); INSERT INTO t VALUES (1, 0)`)
		// The migration's snapshot is from before the table is published.
		f.direct.do("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
		f.warm(c, "SELECT n FROM t", "0")
		f.direct.do(migration)
		f.direct.do("UPDATE t SET n = 1; COMMIT")
		c.do("UPDATE t SET n = n + 1")
		c.want("SELECT n FROM t", "2")
		c.want("SELECT count(*) FROM pg_publication_tables", "0")
		c.do("DELETE FROM t")
	}
}

func TestValuesThatTheStreamLeavesOut(t *testing.T) {
	f := newFixture(t, `CREATE TABLE t (id int PRIMARY KEY, big text, n int, twice int GENERATED ALWAYS AS (2 * n) STORED);
		ALTER TABLE t ALTER big SET STORAGE EXTERNAL; INSERT INTO t VALUES (1, repeat('x', 5000), 1)`)
	c := f.connect()
	big := f.direct.ask("SELECT big FROM t")
	for _, test := range [][2]string{
		{"SELECT id FROM t WHERE n = 2 AND big = '" + big + "'", "UPDATE t SET n = 2"},
		{"SELECT id FROM t WHERE twice = 6", "UPDATE t SET n = 3"},
		{"SELECT twice FROM t WHERE id = 1", "UPDATE t SET n = 4"},
		{"SELECT sum(id) FROM t WHERE n = 4", "UPDATE t SET n = 5"},
	} {
		if f.kept(c, test[0], test[1]) {
			t.Errorf("kept after %s", test[1])
		}
	}
}

func TestPartitionsAndChildren(t *testing.T) {
	f := newFixture(t, `CREATE TABLE p (id int PRIMARY KEY, n int) PARTITION BY RANGE (id);
		CREATE TABLE low PARTITION OF p FOR VALUES FROM (0) TO (10);
		CREATE TABLE high (n int, id int NOT NULL); ALTER TABLE p ATTACH PARTITION high FOR VALUES FROM (10) TO (20);
		CREATE TABLE later (id int PRIMARY KEY, n int); INSERT INTO later VALUES (25, 7); INSERT INTO p VALUES (1, 7), (11, 7);
		CREATE TABLE parent (id int PRIMARY KEY, n int); CREATE TABLE child (other int PRIMARY KEY) INHERITS (parent);
		INSERT INTO child VALUES (1, 7, 100)`)
	c := f.connect()
	if !f.kept(c, "SELECT n FROM p WHERE id = 1", "UPDATE p SET n = n WHERE id = 11") {
		t.Error("another partition's row dropped the result")
	}
	const sevens = "SELECT id FROM p WHERE n = 7 ORDER BY id"
	for _, test := range [][2]string{
		{sevens, "UPDATE high SET n = 8"}, {sevens, "UPDATE p SET id = 12 WHERE id = 1"},
		{"SELECT count(*) FROM low", "INSERT INTO p VALUES (2, 7)"},
		{sevens, "ALTER TABLE p ATTACH PARTITION later FOR VALUES FROM (20) TO (30)"},
		{sevens, "DELETE FROM later"}, {sevens, "TRUNCATE p"},
		{"SELECT id FROM parent WHERE n = 7", "UPDATE child SET id = 2, n = 8"},
	} {
		if f.kept(c, test[0], test[1]) {
			t.Errorf("kept after %s", test[1])
		}
	}
}

func TestADetachThatIsCutShort(t *testing.T) {
	f := newFixture(t, `CREATE TABLE p (id int PRIMARY KEY) PARTITION BY LIST (id);
		CREATE TABLE one PARTITION OF p FOR VALUES IN (1); INSERT INTO p VALUES (1)`)
	c := f.connect()
	f.warm(c, "TABLE p", "1")
	f.direct.do("BEGIN; TABLE p")
	c.do("SET lock_timeout = '100ms'")
	c.want("ALTER TABLE p DETACH PARTITION one CONCURRENTLY", "error 55P03")
	c.do("RESET lock_timeout")
	f.direct.do("COMMIT")
	for range 3 {
		c.want("TABLE p", "")
	}
}

func TestAnAsynchronousCommitIsForcedOut(t *testing.T) {
	f := newDatabase(t, ownServer(t, "synchronous_commit=off", "wal_writer_delay=10s"), itemsSchema).cached()
	c := f.connect()
	for kind := 10; kind < 30; kind++ {
		f.warm(c, "SELECT kind FROM items WHERE id = 1", strconv.Itoa(kind))
		c.do("UPDATE items SET kind = kind + 1")
	}
	if n := f.cache.Counters.Unconfirmed.Load(); n > 10 {
		t.Errorf("%d of 20 writes were not streamed when asked for", n)
	}
}

func TestALostSlotVoidsEverything(t *testing.T) {
	f := newFixture(t, itemsSchema)
	c := f.connect()
	f.warm(c, "SELECT name FROM items WHERE id = 1", "one")
	const slots = " FROM pg_replication_slots WHERE database = current_database()"
	f.direct.want("SELECT temporary"+slots, "t")
	f.direct.do("SELECT pg_terminate_backend(active_pid, 10000)" + slots)
	c.do("UPDATE items SET name = 'unseen' WHERE id = 1")
	f.warm(c, "SELECT name FROM items WHERE id = 1", "unseen")
}

func TestEqualValuesWithManySpellings(t *testing.T) {
	f := newFixture(t, `CREATE EXTENSION citext; CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false)`)
	c := f.connect()
	for _, test := range [][3]string{
		{"numeric", "1.0", "1.00"}, {"citext", "'Ab'", "'aB'"}, {"char(4)", "'a'", "'a  '"}, {"float8", "0", "'-0'"},
		{"uuid", "'A0EEBC999C0B4EF8BB6D6BB9BD380A11'", "'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'"},
		{"uuid", "'{a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11}'", "'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'"},
		{"text COLLATE caseless", "'Ab'", "'aB'"}, {"int", "' +07'", "7"}, {"int8", "007", "7"}, {"int", "7.0", "7"}, {"bool", "'yes'", "true"},
		{"interval", "'1 day'", "'24 hours'"}, {"date", "'Jan 2, 2020'", "'2020-01-02'"},
		{"timestamptz", "'2020-01-02 09:00:00+09'", "'2020-01-02 00:00:00Z'"},
		{"timestamp", "'2020-01-02 09:00:00+09'", "'2020-01-02 09:00'"},
	} {
		c.do("DROP TABLE IF EXISTS t; CREATE TABLE t (id int PRIMARY KEY, v " + test[0] + ")")
		f.warm(c, "SELECT id FROM t WHERE v = "+test[1], "")
		c.do("INSERT INTO t VALUES (1, " + test[2] + ")")
		c.want("SELECT id FROM t WHERE v = "+test[1], "1")
	}
}
