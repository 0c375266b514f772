package analysis

import (
	"context"
	"maps"
	"regexp"
	"slices"

	"github.com/jackc/pgx/v5"
)

// An aggregate is always marked immutable. Its support functions tell the truth.
// The planner may put an operator's commutator or negator in its place.
const functionsSQL = `
WITH named AS (
	SELECT unnest($1::oid[]) AS oid UNION
	SELECT oprcode::oid FROM pg_operator WHERE oid = ANY (ARRAY(
		SELECT unnest(ARRAY[oid, oprcom, oprnegate]) FROM pg_operator WHERE oid = ANY ($2::oid[]))))
SELECT p.oid, p.proname::text, p.provolatile::text, ` + implementationSQL + `,
	EXISTS (SELECT FROM pg_operator WHERE oprcode = p.oid) OR EXISTS (SELECT FROM pg_cast WHERE castfunc = p.oid),
	p.proargtypes::oid[] && '{oid,regclass}'::regtype[]::oid[], 'cstring'::regtype = ANY (p.proargtypes::oid[])
FROM pg_proc p WHERE p.oid = ANY (ARRAY(
	SELECT oid FROM named UNION
	SELECT unnest(ARRAY[aggtransfn, aggfinalfn, aggcombinefn, aggserialfn, aggdeserialfn, aggmtransfn, aggminvtransfn, aggmfinalfn]::oid[])
	FROM pg_aggregate JOIN named ON aggfnoid = named.oid))`

// harmlessVolatile are built-in functions that vary, but change nothing.
var harmlessVolatile = setOf(`random clock_timestamp timeofday gen_random_uuid pg_sleep pg_is_in_recovery`)

// indirect matches the built-in functions that run a query, or that fill a row's columns
// and so check the constraints of their domains.
var indirect = regexp.MustCompile(`_to_xml|_to_record|_populate_record`)

type function struct {
	OID              uint32
	Name, Volatility string
	Code             implementation
	// Operation is set for the function of an operator or a cast.
	Operation bool
	// TakesObject is set if an argument can stand for something in the catalogs.
	TakesObject bool
	// ReadsValues is set for a type's input function, which can be told to read a domain.
	ReadsValues bool
}

// reachesOut reports whether a built-in function may run code that the query does not
// name. Being immutable does not rule that out: satisfies_hash_partition opens the table
// that it is given, and so evaluates the functions in its partition key.
func (f function) reachesOut() bool {
	if f.Volatility == "i" {
		return f.TakesObject && !f.Operation
	}
	return f.ReadsValues || indirect.MatchString(f.Name)
}

func (s *survey) namedFunctions(ctx context.Context) ([]function, error) {
	rows, _ := s.conn.Query(ctx, functionsSQL, slices.Collect(maps.Keys(s.functions)), slices.Collect(maps.Keys(s.operators)))
	return pgx.CollectRows(rows, pgx.RowToStructByPos[function])
}

// judgeFunctions believes only PostgreSQL and the known extensions. Nothing stops
// a user's IMMUTABLE function from reading a table, or a STABLE one from writing.
func (s *survey) judgeFunctions(ctx context.Context) error {
	functions, err := s.namedFunctions(ctx)
	for _, f := range functions {
		s.judgeFunction(f)
	}
	return err
}

func (s *survey) judgeFunction(f function) {
	ofPostgreSQL := f.OID < firstUserOID
	switch {
	case ofPostgreSQL && f.reachesOut():
		s.distrust("it calls " + f.Name + ", which may run a user's code")
	case f.Volatility == "i" && ofPostgreSQL:
		s.functionNames[f.OID] = f.Name
	case f.Volatility == "i" && f.Code.pure():
	case ofPostgreSQL && (f.Volatility == "s" || harmlessVolatile[f.Name]):
		s.refuse("it calls " + f.Name + ", which is not immutable")
	default:
		s.distrust("it calls " + f.Name + ", which is not known to be safe, and may write")
	}
}
