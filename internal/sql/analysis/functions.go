package analysis

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

// An aggregate is always marked immutable. Its support functions tell the truth.
// The planner may put an operator's commutator or negator in its place.
const functionsSQL = `
WITH named AS (
	SELECT unnest($1::oid[]) AS oid UNION
	SELECT oprcode::oid FROM pg_operator WHERE oid = ANY (ARRAY(
		SELECT unnest(ARRAY[oid, oprcom, oprnegate]) FROM pg_operator WHERE oid = ANY ($2::oid[]))))
SELECT p.oid, p.proname::text, p.provolatile::text, ` + implementationSQL + `
FROM pg_proc p WHERE p.oid = ANY (ARRAY(
	SELECT oid FROM named UNION
	SELECT unnest(ARRAY[aggtransfn, aggfinalfn, aggcombinefn, aggserialfn, aggdeserialfn, aggmtransfn, aggminvtransfn, aggmfinalfn]::oid[])
	FROM pg_aggregate JOIN named ON aggfnoid = named.oid))`

// harmlessVolatile are built-in functions that vary, but change nothing.
var harmlessVolatile = setOf(`random clock_timestamp timeofday gen_random_uuid pg_sleep pg_is_in_recovery`)

// judgeFunctions believes only PostgreSQL and the known extensions. Nothing stops
// a user's IMMUTABLE function from reading a table, or a STABLE one from writing.
func (s *survey) judgeFunctions(ctx context.Context) error {
	var (
		oid              uint32
		name, volatility string
		code             implementation
	)
	rows, _ := s.conn.Query(ctx, functionsSQL, slices.Collect(maps.Keys(s.functions)), slices.Collect(maps.Keys(s.operators)))
	_, err := pgx.ForEachRow(rows, []any{&oid, &name, &volatility, &code}, func() error {
		ofPostgreSQL := oid < firstUserOID
		runsQueries := strings.Contains(name, "_to_xml")
		switch {
		case volatility == "i" && ofPostgreSQL:
			s.functionNames[oid] = name
		case volatility == "i" && code.pure():
		case ofPostgreSQL && (volatility == "s" && !runsQueries || harmlessVolatile[name]):
			s.refuse("it calls " + name + ", which is not immutable")
		default:
			s.distrust("it calls " + name + ", which is not known to be safe, and may write")
		}
		return nil
	})
	return err
}
