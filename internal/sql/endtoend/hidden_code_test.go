package endtoend

import (
	"testing"

	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

// After a read whose plan is read-only, the gateway neither probes nor fences. So no read
// that can reach a user's function may have such a plan, and no ordinary one should lack it.
func TestOnlyAReadThatReachesNoUsersCodeIsReadOnly(t *testing.T) {
	const schema = `CREATE TYPE mood AS ENUM ('a'); CREATE DOMAIN positive AS int CHECK (VALUE > 0);
		CREATE TABLE notices (id int PRIMARY KEY, m mood, s text CHECK (s::inet IS NOT NULL), at timestamptz CHECK (at <= now()));
		CREATE FUNCTION distance(int, int) RETURNS float8 IMMUTABLE LANGUAGE sql AS 'SELECT 1.0::float8';
		CREATE TYPE span AS RANGE (SUBTYPE = int, SUBTYPE_DIFF = distance, MULTIRANGE_TYPE_NAME = spans);
		CREATE TABLE bookings (id int PRIMARY KEY, one span, many spans);`
	castTo := func(target string) string {
		return "CREATE FUNCTION show(mood) RETURNS " + target + " LANGUAGE sql AS $$SELECT '1'::" + target + "$$; CREATE CAST (mood AS " + target + ") WITH FUNCTION show"
	}
	for _, test := range []struct {
		definition string
		readOnly   map[string]bool
	}{
		{"", map[string]bool{
			"TABLE notices": true, "SELECT json_agg(n) FROM notices n": true, "SELECT s || m FROM notices": true,
			"SELECT to_char(at, s), s::date, at > now() FROM notices":               true,
			"SELECT format_type(oid, NULL), pg_type_is_visible(oid) FROM pg_type":   true,
			"SELECT id FROM bookings WHERE one && one":                              false,
			"SELECT id FROM bookings WHERE many && many":                            false,
			"SELECT 1 FROM notices, json_to_record(s::json) AS r (p positive)":      false,
			"SELECT pg_get_partition_constraintdef(id::oid) FROM notices":           false,
			"SELECT domain_in(textout(s), id::oid, id) IS NULL FROM notices":        false,
			"SELECT satisfies_hash_partition(id::oid, 1, 0, 1) FROM notices":        false,
			"SELECT table_to_xml(id::oid::regclass, false, false, s) FROM notices ": false,
		}},
		{castTo("json"), map[string]bool{"SELECT json_agg(n) FROM notices n": false, "SELECT now()": true}},
		{castTo("text"), map[string]bool{"SELECT s || m FROM notices": false, "TABLE notices": true}},
	} {
		f := newFixture(t, schema+test.definition)
		for sql, want := range test.readOnly {
			var p *plan.Plan
			eventually(t, "a plan for "+sql, func() bool {
				barrier, err := f.home.Barrier(t.Context())
				if err == nil {
					p, err = f.home.Plan(t.Context(), plan.Template{Version: plan.Version, Epoch: barrier.Position.Epoch, SQL: sql, Schemas: "{public}"})
				}
				return err == nil
			})
			if p.ReadOnly != want {
				t.Errorf("%s: read-only is %v (%s), want %v", sql, p.ReadOnly, p.Refusal, want)
			}
		}
	}
}
