package analysis

import (
	"context"
	"crypto/sha256"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/cloakroom/cloakroom/internal/sql/nodetree"
)

// maxExpressionsSize bounds the trees of all expressions in a table's definition.
const maxExpressionsSize = 256 << 10

// VersionSQL is about the row c of pg_class. It changes when the table is emptied or
// rewritten, and when it, its schema or one of its columns is altered in any way. A
// change that is undone changes it too.
const VersionSQL = `concat_ws(' ', c.xmin, c.relfilenode, (SELECT xmin FROM pg_namespace WHERE oid = c.relnamespace),
	ARRAY(SELECT xmin FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 ORDER BY attnum))`

// definitionsSQL leaves out all but plain tables whose indexes run only compiled code.
// It gives the expressions that PostgreSQL simplifies, and so in part evaluates,
// whenever it plans a query of the table alone. CHECK constraints and partition keys
// are among those only under constraint_exclusion, which a lookup must switch off.
const definitionsSQL = `
SELECT c.oid, format('%I.%I', nspname, relname), ` + VersionSQL + `, typarray,
	(SELECT jsonb_object_agg(attname, atttypid::int8) FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped),
	left('(' || array_to_string(ARRAY(
		SELECT concat_ws(' ', indexprs, indpred) FROM pg_index WHERE indrelid = c.oid UNION ALL
		SELECT stxexprs::text FROM pg_statistic_ext WHERE stxrelid = c.oid UNION ALL
		SELECT adbin::text FROM pg_attrdef JOIN pg_attribute ON attrelid = adrelid AND attnum = adnum
		WHERE adrelid = c.oid AND attgenerated NOT IN ('', 's')), ' ') || ')', $2)
FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace JOIN pg_type t ON t.oid = reltype
WHERE c.oid = ANY ($1) AND relkind = 'r' AND ` + heapSQL + ` AND NOT relrowsecurity AND NOT EXISTS (
	SELECT FROM pg_index x, pg_proc p
	WHERE indrelid = c.oid AND NOT (` + compiledSQL + ` AND ` + superuserOwnsSQL + `) AND p.oid = ANY (ARRAY(
		SELECT amproc::oid FROM pg_amproc WHERE amprocfamily IN (` + familiesSQL + `) AND amproc::oid >= 16384 UNION ALL
		SELECT oprcode::oid FROM pg_amop JOIN pg_operator o ON o.oid = amopopr
		WHERE amopfamily IN (` + familiesSQL + `) AND amopopr >= 16384)))`

// Definition is what a lookup needs to know of a table.
type Definition struct {
	// Name is qualified and quoted.
	Name string
	// Version is the value of VersionSQL.
	Version string
	// RowsType is the type of an array of its rows.
	RowsType    uint32
	ColumnTypes map[string]uint32
}

// Inspector decides which tables home may query. A table's owner can put code into its
// definition, and the planner runs that with the rights of whoever asks. An inspector
// remembers its verdicts on expressions, so it should be short-lived.
type Inspector struct {
	conn     *pgx.Conn
	verdicts map[[sha256.Size]byte]bool
}

// NewInspector takes a connection that sees the catalogs as they are now.
func NewInspector(conn *pgx.Conn) *Inspector {
	return &Inspector{conn: conn, verdicts: map[[sha256.Size]byte]bool{}}
}

// Queryable returns those of the tables that are known to run nobody's code when they
// are read. That stays true only under a SHARE UPDATE EXCLUSIVE lock, the weakest that
// keeps out CREATE INDEX and CREATE STATISTICS.
func (i *Inspector) Queryable(ctx context.Context, tables []uint32) (map[uint32]Definition, error) {
	type table struct {
		OID uint32
		Definition
		Expressions string
	}
	rows, _ := i.conn.Query(ctx, definitionsSQL, tables, maxExpressionsSize)
	candidates, err := pgx.CollectRows(rows, pgx.RowToStructByPos[table])
	if err != nil {
		return nil, err
	}
	queryable := map[uint32]Definition{}
	for _, t := range candidates {
		hash := sha256.Sum256([]byte(t.Expressions))
		safe, known := i.verdicts[hash]
		if !known {
			if safe, err = i.safeToEvaluate(ctx, t.Expressions); err != nil {
				return nil, err
			}
			i.verdicts[hash] = safe
		}
		if safe {
			queryable[t.OID] = t.Definition
		}
	}
	return queryable, nil
}

// valueFunctions are the built-in functions, besides those of operators and casts, that
// are known to work on their arguments' values alone. Home evaluates no others. One that
// is missing here only costs a table its lookups.
var valueFunctions = setOf(`
	lower upper initcap casefold btrim ltrim rtrim left right substr substring split_part replace translate reverse lpad rpad
	length char_length octet_length position strpos starts_with regexp_replace like_escape normalize md5 sha256 encode decode
	hashtext abs round trunc floor ceil mod sign date_trunc date_part date_bin extract timezone make_date to_timestamp
	array_length array_lower array_upper cardinality string_to_array
	int4range int8range numrange daterange tsrange tstzrange isempty point box circle host network
	json_extract_path json_extract_path_text jsonb_extract_path jsonb_extract_path_text jsonb_typeof jsonb_array_length
	to_tsvector json_to_tsvector jsonb_to_tsvector array_to_tsvector setweight strip`)

// safeToEvaluate holds expressions against the lists that a template must meet, and a
// shorter one of built-in functions.
func (i *Inspector) safeToEvaluate(ctx context.Context, expressions string) (bool, error) {
	tree, err := nodetree.Parse(expressions)
	if err != nil {
		return false, nil // they are too large or nested too deeply
	}
	if len(tree.Items) == 0 {
		return true, nil
	}
	s := newSurvey(i.conn, nil)
	tree.Walk(s.node)
	functions, err := s.namedFunctions(ctx)
	if err != nil {
		return false, err
	}
	for _, f := range functions {
		if f.OID < firstUserOID && !f.Operation && !valueFunctions[f.Name] {
			return false, nil
		}
		s.judgeFunction(f)
	}
	parts, err := s.typeParts(ctx, nil)
	if err != nil {
		return false, err
	}
	// Nothing is printed here, so any built-in type will do, such as regconfig.
	unknownType := slices.ContainsFunc(parts, func(t typePart) bool { return t.OID >= firstUserOID && !t.plain() })
	// The owner of an operator can give it a negator at any time, and takes no lock for that.
	const usersOperatorSQL = `SELECT EXISTS (SELECT FROM pg_operator o JOIN pg_roles r ON r.oid = oprowner WHERE o.oid = ANY ($1) AND NOT rolsuper)`
	var usersOperator bool
	err = i.conn.QueryRow(ctx, usersOperatorSQL, slices.Collect(maps.Keys(s.operators))).Scan(&usersOperator)
	return err == nil && s.refusal == "" && !unknownType && !usersOperator, err
}
