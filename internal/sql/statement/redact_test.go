package statement

import "testing"

func TestRedact(t *testing.T) {
	for sql, want := range map[string]string{
		`SELECT s . id , f ( 42 ) FROM "T" s WHERE pin <> - 1.5e3 AND a = $1 :: int`: `SELECT s.id, f (?) FROM "T" s WHERE pin <> - ? AND a = $1::int`,
		"SELECT 'it''s', TRUE /* a /* b */ c */, t2.c3 -- d\nFROM t2":                "SELECT ?, ?, t2.c3 FROM t2",
		"SELECT $$secret$$, 1": "SELECT …",
		`SELECT E'secret'`:     "SELECT …",
		"SELECT 0xC0FFEE":      "SELECT …",
		"SELECT 'secret":       "SELECT …",
		"SELECT /* secret":     "SELECT …",
	} {
		if got := Redact(sql, false); got != want {
			t.Errorf("%s: %s", sql, got)
		}
	}
	if got := Redact(`SELECT a WHERE b = "secret" or c IN (secret, top.secret)`, true); got != "SELECT ? WHERE ? = ? or ? IN (?, ?.?)" {
		t.Error(got)
	}
}
