package statement

import (
	"strings"
	"testing"
)

func parse(sql string) *Statement {
	s := new(Statement)
	s.Parse(sql)
	return s
}

func TestKinds(t *testing.T) {
	for kind, texts := range map[Kind][]string{
		Read:    {"select 1;", "/* a /* nested */ ; */ (TABLE t) -- ; delete", `SELECT ';', ";" FROM t`},
		Inert:   {"", " ; ", "BEGIN", "start transaction read only", "SHOW x"},
		Setting: {"SET ROLE a", "BEGIN ISOLATION LEVEL SERIALIZABLE", "reset all"},
		Ending:  {"COMMIT AND CHAIN", "ROLLBACK TO s"},
		Other: {
			"SELECT 1; SELECT 2", "BEGIN; DELETE FROM t", "COMMIT PREPARED 'x'", "SELECT 1 INTO t", "TABLE t FOR KEY SHARE",
			"WITH x AS (INSERT INTO t VALUES (1)) SELECT 1", `SELECT '\'; DELETE FROM t --'`, "SELECT $a$x$a$", "SELECT 0x10",
			"SELECT 1 --\r; DELETE FROM t", "SELECT /* open", "SELECT 'open", "SELECT $99999999999999999999", "ſelect 1",
		},
	} {
		for _, sql := range texts {
			if got := parse(sql).Kind; got != kind {
				t.Errorf("%q is of kind %d, not %d", sql, got, kind)
			}
		}
	}
}

func TestTemplates(t *testing.T) {
	for sql, want := range map[string]string{
		"SELECT a FROM t WHERE b=5 AND c='it''s' ORDER BY 1 LIMIT 2": "SELECT a FROM t WHERE b = $1 AND c = $2 ORDER BY 1 LIMIT $3",
		"SELECT round(a, 2) WHERE a IN (1, 2) OR a = ANY (ARRAY[3])": "SELECT round ( a , 2 ) WHERE a IN ( $1 , $2 ) OR a = ANY ( ARRAY [ $3 ] )",
		"SELECT date '2020-01-01' < $1, a::char(3)":                  "SELECT $2::date < $1 , a :: char ( 3 )",
		"SELECT a=-1, -2<a, a BETWEEN 1.5 AND 2e3":                   "SELECT a = - 1 , - 2 < a , a BETWEEN $1 AND $2",
	} {
		if got := parse(sql).Template(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	if long := parse("SELECT a IN (0" + strings.Repeat(", 1", 2000) + ")"); long.Kind != Read || len(long.Literals) > 0 {
		t.Error("a list that no template has room for must stay in the text")
	}
	shape := func(constant string) string { return string(parse("SELECT a = " + constant).Shape) }
	if shape("1") != shape(" 22") || shape("1") == shape("1.0") || shape("1") == shape("3000000000") || shape("1") == shape("'1'") {
		t.Error("a shape must keep a constant's type, and only that")
	}
}

func TestAShapeKeepsTheNumbersThatAreSyntax(t *testing.T) {
	for sql, kept := range map[string]bool{
		"SELECT a, b FROM t ORDER BY #":             true,
		"SELECT a, b FROM t ORDER BY a, (- -#)":     true,
		"SELECT a, b FROM t GROUP BY ROLLUP (#)":    true,
		"SELECT DISTINCT ON (#) a, b FROM t":        true,
		"SELECT a::character varying(#) FROM t":     true,
		`SELECT a::pg_catalog."timestamp"(#)`:       true,
		"SELECT f(#, #), a + # FROM t WHERE a = -#": false,
		"SELECT a FROM t ORDER BY a - # LIMIT #":    false,
	} {
		shape := func(number string) string { return string(parse(strings.ReplaceAll(sql, "#", number)).Shape) }
		if (shape("1") != shape("2")) != kept {
			t.Errorf("%s: kept is %v", sql, !kept)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("SELECT a.b, 'c''d', $1, .5e-3 /* e */ FROM f WHERE g<=-1 AND date 'x' > h -- i")
	f.Fuzz(func(t *testing.T, sql string) {
		s := parse(sql)
		if s.Kind != Read || strings.Contains(sql, `"`) {
			return
		}
		if template := s.Template(); strings.ContainsAny(template, "';") {
			t.Errorf("a string or a second statement is left in %q", template)
		}
	})
}
