package endtoend

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
)

func TestEveryKindOfWriteInvalidates(t *testing.T) {
	f := newFixture(t, `CREATE TABLE t (id int PRIMARY KEY, n int); INSERT INTO t VALUES (1, 0);
		CREATE FUNCTION bump() RETURNS int LANGUAGE sql AS 'UPDATE t SET n = n + 1 RETURNING n';
		CREATE FUNCTION sly() RETURNS int STABLE LANGUAGE plpgsql AS 'BEGIN RETURN bump(); END';
		CREATE VIEW bumping AS SELECT bump();
		CREATE TABLE other (id serial PRIMARY KEY);
		CREATE FUNCTION fire() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM bump(); RETURN NEW; END';
		CREATE TRIGGER fire AFTER INSERT ON other FOR EACH ROW EXECUTE FUNCTION fire();
		CREATE PROCEDURE half() LANGUAGE plpgsql AS 'BEGIN PERFORM bump(); COMMIT; PERFORM 1/0; END'`)
	writer, reader := f.connect(), f.connect()
	_, err := writer.Prepare(t.Context(), "bump", "UPDATE t SET n = n + 1", nil)
	must(t, err)
	n := 0
	check := func(write func()) {
		t.Helper()
		for range 2 {
			f.warm(reader, "SELECT n FROM t WHERE id = 1", strconv.Itoa(n))
			write()
			n++
			reader.want("SELECT n FROM t WHERE id = 1", strconv.Itoa(n))
		}
	}
	check(func() { must(t, writer.ExecPrepared(t.Context(), "bump", nil, nil, nil).Read().Err) })
	for _, script := range []string{
		"UPDATE t SET n = n + 1",
		"MERGE INTO t USING (SELECT 1 id) s ON t.id = s.id WHEN MATCHED THEN UPDATE SET n = n + 1",
		"EXPLAIN ANALYZE UPDATE t SET n = n + 1", "SELECT 1; UPDATE t SET n = n + 1", "EXECUTE bump",
		"INSERT INTO other DEFAULT VALUES", "WITH x AS (INSERT INTO other DEFAULT VALUES RETURNING *) SELECT * FROM x",
		"SELECT bump()", "SELECT sly()", "SELECT * FROM bumping", "DO 'BEGIN PERFORM bump(); END'", "CALL half()",
		"BEGIN | UPDATE t SET n = n + 1 | COMMIT", "BEGIN; UPDATE t SET n = n + 1; COMMIT; BEGIN", "ROLLBACK | BEGIN | SELECT bump() | COMMIT AND CHAIN",
		"ROLLBACK | BEGIN | SELECT bump() | PREPARE TRANSACTION 'p' | COMMIT PREPARED 'p'",
	} {
		t.Log(script)
		check(func() {
			for sql := range strings.SplitSeq(script, " | ") {
				writer.ask(sql)
			}
		})
	}
	reader.want("SELECT count(*) FROM other", "4")
}

func TestPrecision(t *testing.T) {
	f := newFixture(t, `CREATE TABLE items (id int PRIMARY KEY, kind int, name varchar(20), day date, note text);
		CREATE TABLE whole (LIKE items); ALTER TABLE whole REPLICA IDENTITY FULL;
		INSERT INTO items SELECT i, i / 10, 'n' || i, '2020-01-01'::date + i, '' FROM generate_series(1, 50) i;
		INSERT INTO whole TABLE items;
		CREATE TABLE users (id int PRIMARY KEY, region int); CREATE TABLE bids (id int PRIMARY KEY, who int REFERENCES users);
		CREATE INDEX ON bids (who); INSERT INTO users VALUES (1, 7); INSERT INTO bids VALUES (1, 1)`)
	c := f.connect()
	const join = "SELECT b.id FROM bids b JOIN users u ON u.id = b.who WHERE region = 7 ORDER BY 1"
	for _, test := range []struct {
		read, write string
		kept        bool
	}{
		{"SELECT note FROM items WHERE id = 1", "UPDATE items SET note = 'a' WHERE id = 2", true},
		{"SELECT note FROM items WHERE id = 1", "UPDATE items SET note = 'a' WHERE id = 1", false},
		{"SELECT note FROM items WHERE id = 1", "UPDATE items SET id = 101 WHERE id = 1", false},
		{"SELECT note FROM items WHERE id = 99", "INSERT INTO items (id) VALUES (98)", true},
		{"SELECT note FROM items WHERE id = 99", "INSERT INTO items (id, note) VALUES (99, 'new')", false},
		{"SELECT id FROM items WHERE name = 'n5'", "UPDATE items SET name = 'x' WHERE id = 6", true},
		// Result clues stand in for the old values that the stream leaves out.
		{"SELECT id FROM items WHERE kind = 1 ORDER BY id", "UPDATE items SET kind = 3 WHERE id = 20", true},
		{"SELECT id FROM items WHERE kind = 1 ORDER BY id", "UPDATE items SET kind = 3 WHERE id = 10", false},
		{"SELECT id FROM items WHERE kind = 1 ORDER BY id", "UPDATE items SET kind = 1 WHERE id = 21", false},
		{"SELECT id FROM items WHERE kind = 1 ORDER BY id", "DELETE FROM items WHERE id = 11", false},
		{"SELECT id FROM items WHERE kind = 1 ORDER BY id LIMIT 2", "DELETE FROM items WHERE id = 19", true},
		{"SELECT id FROM items WHERE kind = 1 ORDER BY id OFFSET 2", "DELETE FROM items WHERE id = 12", false},
		{"SELECT id, count(*) OVER () FROM items WHERE kind = 1 ORDER BY id LIMIT 1", "DELETE FROM items WHERE id = 18", false},
		{"SELECT count(*) FROM items WHERE kind = 1", "UPDATE items SET kind = 4 WHERE id = 13", false},
		{"SELECT count(*) FROM items WHERE kind = 1", "INSERT INTO items (id, kind) VALUES (97, 2)", true},
		{"SELECT count(*) FROM items WHERE id > 40 AND 45 >= id", "DELETE FROM items WHERE id IN (40, 46)", true},
		{"SELECT count(*) FROM items WHERE id > 40 AND 45 >= id", "DELETE FROM items WHERE id = 45", false},
		{"SELECT id FROM items WHERE kind = 3 AND day < '2020-02-03' ORDER BY 1", "UPDATE items SET note = 'b' WHERE id IN (33, 2)", true},
		{"SELECT id FROM items WHERE kind = 3 AND day < '2020-02-03' ORDER BY 1", "UPDATE items SET day = day - 1 WHERE id = 33", false},
		{"SELECT id FROM items WHERE id = 3 OR id = 4 ORDER BY 1", "DELETE FROM items WHERE id = 4", false},
		{"SELECT id FROM items WHERE id IN (7, 8) ORDER BY 1", "DELETE FROM items WHERE id = 8", false},
		{"SELECT (SELECT count(*) FROM items) FROM items WHERE id = 2", "DELETE FROM items WHERE id = 9", false},
		// With the whole old row, updates to other columns are ignorable.
		{"SELECT count(*) FROM whole WHERE kind = 1", "UPDATE whole SET kind = 3 WHERE id = 20", true},
		{"SELECT name FROM whole WHERE id = 1", "UPDATE whole SET note = 'c' WHERE id = 1", true},
		{"SELECT id FROM whole ORDER BY day LIMIT 1", "UPDATE whole SET day = day + 9 WHERE id = 1", false},
		{join, "INSERT INTO users VALUES (2, 7)", true},
		{join, "UPDATE users SET region = 8 WHERE id = 1", false},
		{join, "SET session_replication_role = replica; INSERT INTO bids VALUES (2, 3); RESET session_replication_role", true},
		{join, "INSERT INTO users VALUES (3, 7)", false},
		{"SELECT u.id FROM users u LEFT JOIN bids b ON u.id = b.who ORDER BY 1", "INSERT INTO users VALUES (4, 7)", false},
		{"SELECT note FROM items WHERE id = 2", "UPDATE items SET note = 'bulk'; INSERT INTO items (id) SELECT generate_series(1000, 5000)", false},
		{"SELECT note FROM items WHERE id = 2", "CREATE TEMP TABLE scratch (id serial PRIMARY KEY); DROP TABLE scratch", true},
		{"SELECT note FROM items WHERE id = 2", "TRUNCATE items", false},
	} {
		if kept := f.kept(c, test.read, test.write); kept != test.kept {
			t.Errorf("%s, then %s: kept is %v", test.read, test.write, kept)
		}
	}
}

func TestSchemaChanges(t *testing.T) {
	f := newFixture(t, itemsSchema+`CREATE VIEW v AS SELECT name FROM items WHERE id = 1; CREATE TYPE mood AS ENUM ('sad');
		CREATE TABLE moods (m mood PRIMARY KEY); INSERT INTO moods VALUES ('sad')`)
	c := f.connect()
	for i, test := range [][2]string{
		{"SELECT * FROM v", "UPDATE items SET name = 'uno' WHERE id = 1"},
		{"SELECT * FROM v", "CREATE OR REPLACE VIEW v AS SELECT name FROM items WHERE id = 2"},
		{"SELECT * FROM items WHERE id = 1", "ALTER TABLE items ADD extra int DEFAULT 5"},
		{"SELECT * FROM items WHERE id = 1", "SET session_replication_role = replica; ALTER TABLE items DROP extra"},
		{"SELECT * FROM moods", "ALTER TYPE mood RENAME VALUE 'sad' TO 'glad'"},
		{"SELECT * FROM v", "DROP VIEW v"},
		{"SELECT * FROM moods", "TRUNCATE moods"},
		{"SELECT * FROM moods", "DROP TABLE moods"},
	} {
		f.warm(c, test[0], f.direct.ask(test[0]))
		if i%2 == 0 {
			c.do(test[1])
			c.want(test[0], f.direct.ask(test[0]))
		} else {
			f.direct.do(test[1])
			eventually(t, test[1], func() bool { return c.ask(test[0]) == f.direct.ask(test[0]) })
		}
	}
}

func TestAListenerReadsWhatItWasToldOf(t *testing.T) {
	f := newFixture(t, itemsSchema)
	c := f.connect()
	c.do("LISTEN news")
	for kind := 10; kind < 15; kind++ {
		f.warm(c, "SELECT kind FROM items WHERE id = 1", strconv.Itoa(kind))
		f.direct.do(fmt.Sprintf("UPDATE items SET kind = %d WHERE id = 1; NOTIFY news", kind+1))
		must(t, c.WaitForNotification(t.Context()))
		c.want("SELECT kind FROM items WHERE id = 1", strconv.Itoa(kind+1))
	}
}
