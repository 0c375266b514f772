package analysis

import (
	"context"
	"maps"
	"regexp"
	"slices"

	"github.com/jackc/pgx/v5"
)

// usersCastSQL is true if printing some type as text or JSON calls a user's function.
const usersCastSQL = `EXISTS (
	SELECT FROM pg_cast c JOIN pg_proc p ON p.oid = castfunc
	WHERE c.oid >= 16384 AND casttarget = ANY ('{text,json,jsonb}'::regtype[]) AND NOT (` + compiledSQL + ` AND ` + superuserOwnsSQL + `))`

// An aggregate is always marked immutable. Its support functions tell the truth.
// The planner may put an operator's commutator or negator in its place.
const functionsSQL = `
WITH named AS (
	SELECT unnest($1::oid[]) AS oid UNION
	SELECT oprcode::oid FROM pg_operator WHERE oid = ANY (ARRAY(
		SELECT unnest(ARRAY[oid, oprcom, oprnegate]) FROM pg_operator WHERE oid = ANY ($2::oid[]))))
SELECT p.oid, p.proname::text, p.provolatile::text, ` + implementationSQL + `,
	EXISTS (SELECT FROM pg_operator WHERE oprcode = p.oid AND oid < 16384) OR EXISTS (SELECT FROM pg_cast WHERE castfunc = p.oid AND oid < 16384),
	p.proargtypes::oid[] && '{oid,regclass}'::regtype[]::oid[],
	EXISTS (SELECT FROM pg_type WHERE oid = ANY (p.proargtypes::oid[]) AND typtype = 'p') AND ` + usersCastSQL + `
FROM pg_proc p WHERE p.oid = ANY (ARRAY(
	SELECT oid FROM named UNION
	SELECT unnest(ARRAY[aggtransfn, aggfinalfn, aggcombinefn, aggserialfn, aggdeserialfn, aggmtransfn, aggminvtransfn, aggmfinalfn]::oid[])
	FROM pg_aggregate JOIN named ON aggfnoid = named.oid))`

// harmlessVolatile are built-in functions that vary, but change nothing.
var harmlessVolatile = setOf(`random clock_timestamp timeofday gen_random_uuid pg_sleep pg_is_in_recovery`)

// harmlessStable and its families are stable built-in functions that call nobody's code.
// Others do: json_to_record and pg_input_is_valid check a domain's constraints, and
// table_to_xml runs a query. One that is missing here only makes its reads count as writes.
var (
	harmlessStable = setOf(`
		now statement_timestamp transaction_timestamp age date_add date_subtract date_part date_trunc extract generate_series
		in_range make_timestamptz overlaps timestamptz timezone to_char to_date to_number to_timestamp
		array_to_string concat concat_ws convert convert_from convert_to format length quote_literal quote_nullable
		enum_first enum_last enum_range pg_typeof pg_column_size
		array_to_json row_to_json to_json to_jsonb json_to_tsvector jsonb_to_tsvector
		phraseto_tsquery plainto_tsquery to_tsquery to_tsvector ts_headline websearch_to_tsquery
		current_database current_schema current_schemas current_setting current_user session_user version
		inet_client_addr inet_client_port inet_server_addr inet_server_port pg_backend_pid pg_client_encoding pg_encoding_to_char
		pg_current_snapshot pg_current_xact_id pg_my_temp_schema pg_is_other_temp_schema pg_postmaster_start_time txid_current
		aclexplode col_description format_type obj_description shobj_description oidvectortypes pg_has_role pg_options_to_table
		pg_get_constraintdef pg_get_expr pg_get_indexdef pg_get_keywords pg_get_partkeydef pg_get_ruledef pg_get_serial_sequence
		pg_get_triggerdef pg_get_userbyid pg_get_viewdef pg_show_all_settings to_regclass to_regnamespace to_regrole to_regtype`)
	harmlessStableFamilies = regexp.MustCompile(
		`^(jsonb?_(build|agg|object_agg)\w*|jsonb_path_\w+|has_\w+_privilege|pg_\w+_is_visible|pg_stat_get_\w+|pg_get_function\w+)$`)
)

type function struct {
	OID              uint32
	Name, Volatility string
	Code             implementation
	// Operation is set for the function of a built-in operator or cast.
	Operation bool
	// TakesObject is set if an argument can stand for something in the catalogs.
	TakesObject bool
	// MayCast is set if it takes any type, and a user has given one a cast that it may call.
	MayCast bool
}

// reachesOut reports whether a built-in function may run code that the query does not
// name. Being immutable does not rule that out: satisfies_hash_partition opens the table
// that it is given, and so evaluates the functions in its partition key.
func (f function) reachesOut() bool {
	switch f.Volatility {
	case "i":
		return f.TakesObject && !f.Operation
	case "s":
		listed := f.Operation || harmlessStable[f.Name] || harmlessStableFamilies.MatchString(f.Name)
		return !listed || f.MayCast
	}
	return !harmlessVolatile[f.Name]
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
		s.distrust("it calls " + f.Name + ", which may write or run a user's code")
	case f.Volatility == "i" && ofPostgreSQL:
		s.functionNames[f.OID] = f.Name
	case f.Volatility == "i" && f.Code.pure():
	case ofPostgreSQL:
		s.refuse("it calls " + f.Name + ", which is not immutable")
	default:
		s.distrust("it calls " + f.Name + ", which is not known to be safe, and may write")
	}
}
