package endtoend

// The tables of the random test. The texts that big makes are kept out of line.
const randomSchema = `
	CREATE TABLE u (id int PRIMARY KEY, a int);
	CREATE TABLE t (id int PRIMARY KEY, a int, b int REFERENCES u ON DELETE CASCADE, n bigint, s text);
	ALTER TABLE t ALTER s SET STORAGE EXTERNAL;
	CREATE TABLE p (id int, part int, t int, v varchar(9), PRIMARY KEY (id, part)) PARTITION BY RANGE (part);
	CREATE TABLE p1 PARTITION OF p FOR VALUES FROM (0) TO (2); CREATE TABLE p2 PARTITION OF p FOR VALUES FROM (2) TO (9);
	CREATE INDEX ON t (b); CREATE INDEX ON t (a); CREATE INDEX ON t (n); CREATE INDEX ON p (t);
	CREATE VIEW v AS SELECT id, a FROM t;
	CREATE FUNCTION big(int) RETURNS text LANGUAGE sql AS 'SELECT repeat($1::text, 3000 * $1)';
	INSERT INTO u SELECT i, i % 3 FROM generate_series(0, 4) i;
	INSERT INTO t SELECT i, i % 3, i, i, big(i) FROM generate_series(0, 4) i`

// In these, each ? becomes a number below 5, and each # one below 3. The reads all
// have a total order.
var (
	randomReads = []string{
		"SELECT * FROM t WHERE id = ?", "SELECT a FROM u WHERE id = ?", "SELECT * FROM v WHERE id = ?",
		"SELECT id, b FROM t WHERE a = # ORDER BY id", "SELECT b, length(s) FROM t WHERE a = # ORDER BY id",
		"SELECT DISTINCT b FROM t WHERE ? < id ORDER BY b", "SELECT v FROM p WHERE t = ? ORDER BY id, part",
		// Aggregates and lists.
		"SELECT count(*), sum(b) FROM t WHERE a < #", "SELECT b, max(n) FROM t WHERE a = # GROUP BY b ORDER BY b",
		"SELECT id FROM t WHERE a IN (#, #) ORDER BY id", "SELECT count(*) FROM t WHERE n = ANY (ARRAY[?, #]) OR n = 4",
		"SELECT id FROM t WHERE a NOT IN (#, 1) ORDER BY id", "SELECT count(*) FROM t WHERE a = # OR b = #",
		"SELECT id FROM t WHERE a = ANY ('{0,2}') ORDER BY id", "SELECT count(*) FROM p WHERE v IN ('1', '2') AND part = #",
		// Ranges, whose column may or may not show.
		"SELECT id FROM t WHERE a = # AND n >= ? ORDER BY id", "SELECT count(*) FROM t WHERE n < ?", "SELECT id, n FROM t WHERE n > ? ORDER BY id",
		"SELECT id FROM t WHERE n BETWEEN # AND ? ORDER BY id", "SELECT id FROM t WHERE a = # AND n >= # ORDER BY n, id LIMIT 2",
		"SELECT id FROM t WHERE n >= ? AND EXISTS (SELECT FROM u WHERE u.a = t.n) ORDER BY id",
		// Pages.
		"SELECT id FROM t WHERE a BETWEEN # AND ? ORDER BY id OFFSET 1", "SELECT id FROM t WHERE a = # ORDER BY n, id LIMIT 1 OFFSET #",
		"SELECT b FROM t ORDER BY n DESC, id LIMIT # OFFSET #", "SELECT id FROM t WHERE a IN (#, 1) ORDER BY n DESC NULLS LAST, id LIMIT 1",
		"SELECT id, b, length(s) FROM t WHERE n >= # ORDER BY n, id LIMIT 2 OFFSET #", "SELECT id, a FROM t ORDER BY n, id LIMIT #",
		"SELECT t.id, n, u.id, u.a FROM t JOIN u ON u.id = t.b WHERE t.a = # ORDER BY 1 LIMIT 1 OFFSET #",
		"SELECT n, b FROM t WHERE n >= # ORDER BY n, id LIMIT # OFFSET #", "SELECT id, n FROM t WHERE n > # ORDER BY n DESC, id LIMIT 2",
		"SELECT n, t.id FROM t JOIN u ON u.id = t.b WHERE u.a = # AND n < ? ORDER BY n DESC, t.id LIMIT 1",
		// Joins.
		"SELECT t.id, u.a FROM t JOIN u ON u.id = t.b WHERE t.a = # ORDER BY 1",
		"SELECT t.id FROM t, u WHERE t.b = u.id AND t.a = # AND t.n >= # AND u.a = # ORDER BY 1",
		"SELECT count(*) FROM t JOIN u ON u.id = t.b WHERE u.a > #", "SELECT u.a FROM t JOIN u ON u.id = t.b WHERE t.id = ?",
		"SELECT p.v FROM p JOIN t ON p.t = t.id JOIN u ON u.id = t.b WHERE u.a = # ORDER BY p.id, part",
		"SELECT u.a FROM p JOIN t ON p.t = t.id JOIN u ON u.id = t.b WHERE part = # ORDER BY p.id",
		"SELECT x.id, y.id FROM t x JOIN t y ON x.b = y.id WHERE y.a = # ORDER BY 1", "SELECT n FROM t JOIN u USING (a) WHERE a >= # ORDER BY t.id, u.id",
		"SELECT u.id, t.id FROM u LEFT JOIN t ON t.b = u.id AND t.a = # WHERE u.a = # ORDER BY 1, 2",
		"SELECT u.id, t.n FROM t RIGHT JOIN u ON t.b = u.id AND u.a = # ORDER BY 1, t.id",
		"SELECT u.id, t.id FROM u FULL JOIN t ON t.b = u.id AND t.a = # AND u.a = # ORDER BY 1, 2",
		"SELECT u.id, t.id FROM u LEFT JOIN t ON t.b = u.id AND t.a = # WHERE t.id IS NULL ORDER BY 1",
		// Subqueries.
		"SELECT id FROM u WHERE a = # AND EXISTS (SELECT FROM t WHERE b = u.id) ORDER BY id",
		"SELECT id FROM u WHERE a = # AND NOT EXISTS (SELECT FROM t WHERE b = u.id AND a = #) ORDER BY id",
		"SELECT (SELECT count(*) FROM t WHERE b = u.id), (SELECT sum(a) FROM t) FROM u WHERE id = ?",
		"SELECT id FROM t WHERE a = # UNION SELECT t FROM p WHERE part = # ORDER BY 1",
	}
	randomWrites = []string{
		"INSERT INTO t (id, a, b, n, s) VALUES (?, #, ?, ?, big(?))", "INSERT INTO t (id, a, b, n) VALUES (?, #, ?, ?)", "INSERT INTO t (id, a) VALUES (?, #)",
		"INSERT INTO u VALUES (?, #)", "INSERT INTO u VALUES (?, #), (?, #) ON CONFLICT DO NOTHING", "INSERT INTO p VALUES (#, #, ?, ?)",
		"UPDATE t SET a = # WHERE id = ?", "UPDATE t SET a = # WHERE id = ?", "UPDATE t SET b = ? WHERE a = #", "UPDATE t SET b = ? WHERE id = ?",
		"UPDATE t SET n = ? WHERE id = ?", "UPDATE t SET n = ? WHERE id = ?", "UPDATE t SET n = 4 - n", "UPDATE t SET id = ? WHERE id = ?",
		"UPDATE t SET a = NULL WHERE id = ?", "UPDATE t SET n = NULL, b = NULL WHERE id = ?", "UPDATE t SET s = big(?) WHERE id = ?",
		"UPDATE u SET a = # WHERE id = ?", "UPDATE u SET a = # WHERE id = ?", "UPDATE p SET part = # WHERE id = #", "UPDATE p SET t = ?, v = ? WHERE id = # AND part = #",
		"DELETE FROM t WHERE id = ?", "DELETE FROM u WHERE id = ? AND a = #", "DELETE FROM p WHERE t = ?",
		"BEGIN; UPDATE t SET a = #; ROLLBACK", "UPDATE t SET a = # WHERE id = ?; UPDATE t SET b = ? WHERE id = ?",
		"UPDATE u SET a = # WHERE id = ?; UPDATE t SET a = #, n = ? WHERE b = ?", "UPDATE u SET a = (a + 1) % 3; UPDATE t SET a = (a + 1) % 3",
	}
	randomUpsets = []string{
		"ALTER TABLE t REPLICA IDENTITY FULL", "ALTER TABLE t REPLICA IDENTITY DEFAULT", "ALTER TABLE u REPLICA IDENTITY FULL",
		"ALTER TABLE t ADD c int DEFAULT ?", "ALTER TABLE t DROP c", "TRUNCATE t", "CREATE OR REPLACE VIEW v AS SELECT id, a + ? a FROM t",
		"VACUUM FULL u", loseSnapshots,
	}
)

// loseSnapshots ends the connections on which this database's home looks rows up.
const loseSnapshots = `SELECT pg_terminate_backend(pid) FROM pg_stat_activity
	WHERE datname = current_database() AND application_name = 'cloakroom' AND query ~ 'held$'`
