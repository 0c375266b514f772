package endtoend

import (
	"strings"
	"testing"
)

// The cache key has no setting of an extension's, so nothing that may depend on
// one can be cached.

func TestAnImmutableFunctionThatReadsASettingIsNotCached(t *testing.T) {
	f := newFixture(t, `CREATE EXTENSION pg_trgm; ALTER FUNCTION similarity_op IMMUTABLE;
		CREATE TABLE words (word text PRIMARY KEY); INSERT INTO words VALUES ('cloak'), ('cloakroom')`)
	c := f.connect()
	const similar = "SELECT count(*) FROM words WHERE word % 'cloak'"
	f.warm(c, "SELECT count(*) FROM words WHERE similarity(word, 'cloak') > 0.3", "2")
	f.neverCached(c, similar)
	c.want(similar, "2")
	c.do("SET pg_trgm.similarity_threshold = 0.9")
	c.want(similar, "1")
}

func TestOnlyWhatIsKnownOfExtensionsIsCached(t *testing.T) {
	d := newDatabase(t, sharedServer(t), `
		CREATE EXTENSION citext; CREATE EXTENSION hstore; CREATE EXTENSION ltree; CREATE EXTENSION pg_trgm;
		CREATE EXTENSION fuzzystrmatch; CREATE EXTENSION pgcrypto; CREATE EXTENSION isn; CREATE EXTENSION bloom; CREATE EXTENSION btree_gin;
		CREATE TABLE known (id int PRIMARY KEY, c citext, h hstore, l ltree, s text);
		CREATE INDEX ON known (c); CREATE INDEX ON known USING gin (h); CREATE INDEX ON known USING gist (l);
		CREATE INDEX ON known USING gin (s gin_trgm_ops, id); CREATE INDEX ON known USING bloom (id);
		CREATE TABLE books (id int PRIMARY KEY, number isbn);
		CREATE FUNCTION setting(text) RETURNS text IMMUTABLE LANGUAGE internal AS 'show_config_by_name';
		CREATE FUNCTION soundex(int) RETURNS float4 IMMUTABLE LANGUAGE c AS '$libdir/pg_trgm', 'show_limit';
		ALTER EXTENSION fuzzystrmatch ADD FUNCTION soundex(int);
		CREATE FUNCTION given_away(text) RETURNS text IMMUTABLE LANGUAGE c AS '$libdir/fuzzystrmatch', 'soundex';
		ALTER FUNCTION given_away OWNER TO pg_monitor;
		CREATE OPERATOR !== (FUNCTION = similarity_op, LEFTARG = text, RIGHTARG = text);
		CREATE OPERATOR === (FUNCTION = texteq, LEFTARG = text, RIGHTARG = text, NEGATOR = !==);

		CREATE ACCESS METHOD other_heap TYPE TABLE HANDLER heap_tableam_handler;
		CREATE TABLE elsewhere (id int PRIMARY KEY) USING other_heap;
		CREATE TABLE parted (id int PRIMARY KEY) PARTITION BY LIST (id);
		CREATE TABLE odd_partition PARTITION OF parted FOR VALUES IN (1) USING other_heap;
		CREATE TABLE parent (id int PRIMARY KEY); CREATE TABLE odd_child (PRIMARY KEY (id)) INHERITS (parent) USING other_heap;

		CREATE FUNCTION other_handler(internal) RETURNS index_am_handler LANGUAGE internal AS 'hashhandler';
		CREATE ACCESS METHOD other_index TYPE INDEX HANDLER other_handler;
		CREATE OPERATOR CLASS for_int DEFAULT FOR TYPE int USING other_index AS OPERATOR 1 =, FUNCTION 1 hashint4;
		CREATE OPERATOR CLASS for_citext DEFAULT FOR TYPE citext USING other_index AS OPERATOR 1 =, FUNCTION 1 citext_hash;
		CREATE TABLE numbers (id int PRIMARY KEY, n int); CREATE INDEX by_number ON numbers USING other_index (n);
		CREATE TABLE names (id int PRIMARY KEY, c citext); CREATE INDEX by_name ON names USING other_index (c);
		CREATE FUNCTION own_hash(int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT 1';
		CREATE OPERATOR CLASS own_class FOR TYPE int USING hash AS OPERATOR 1 =, FUNCTION 1 own_hash;
		CREATE TABLE hashed (id int PRIMARY KEY, n int); CREATE INDEX by_hash ON hashed USING hash (n own_class)`)
	// An empty reason stands for a statement that is cached.
	for sql, reason := range map[string]string{
		"SELECT * FROM known WHERE c = 'a' AND h ? 'b' AND l <@ 'c' AND s LIKE 'd' AND id = 1": "",
		"SELECT max(c), min(h -> 'a'), min(levenshtein(s, 'a')) FROM known":                    "",
		"SELECT digest(s, 'sha1'), soundex(s) FROM known ORDER BY s <-> 'a', c":                "",
		"SELECT id FROM books":                         "",
		"SELECT number FROM books":                     "the type isbn",
		"SELECT isn_weak()":                            "calls isn_weak",
		"SELECT setting('work_mem')":                   "calls setting",
		"SELECT soundex(1)":                            "calls soundex",
		"SELECT given_away('a')":                       "calls given_away",
		"SELECT id FROM known WHERE NOT s === 'a'":     "calls similarity_op",
		"SELECT * FROM elsewhere":                      "elsewhere has a table access method",
		"SELECT * FROM parted":                         "odd_partition has a table access method",
		"SELECT * FROM parent":                         "odd_child has a table access method",
		"SELECT id FROM numbers WHERE n = 1":           "index by_number",
		"SELECT id FROM hashed WHERE n = 1":            "index by_hash",
		"SELECT id FROM names WHERE c = 'a'":           "index by_name",
		"SELECT c FROM names WHERE id = 1 ORDER BY id": "",
	} {
		if got := d.explain(sql); got.Cached != (reason == "") || !strings.Contains(got.Reason, reason) {
			t.Errorf("%s: cached = %v with the reason %q, want the reason %q", sql, got.Cached, got.Reason, reason)
		}
	}
}
