package analysis

import (
	"context"

	"github.com/cloakroom/cloakroom/internal/sql/nodetree"
)

// unreadableSQL finds a relation of which the role $3 cannot reach a column that the query
// needs. $1 and $2 pair the relations that it names with their columns, where 0 stands for
// any. A view reads with its owner's rights, unless it has security_invoker.
const unreadableSQL = `
WITH RECURSIVE asker AS (SELECT oid FROM pg_roles WHERE rolname = $3),
reached(relation, attnum, reader) AS (
	SELECT *, (SELECT oid FROM asker) FROM unnest($1::oid[], $2::int[])
	UNION
	SELECT refobjid, refobjsubid, CASE WHEN EXISTS (
			SELECT FROM pg_options_to_table(c.reloptions)
			WHERE CASE WHEN option_name = 'security_invoker' THEN option_value::bool END)
		THEN (SELECT oid FROM asker) ELSE c.relowner END
	FROM reached JOIN pg_class c ON c.oid = relation AND c.relkind = 'v'
	JOIN pg_rewrite r ON r.ev_class = c.oid AND r.ev_type = '1'
	JOIN pg_depend ON classid = 'pg_rewrite'::regclass AND objid = r.oid AND refclassid = 'pg_class'::regclass AND refobjid <> c.oid)
SELECT min(relname::text) FROM reached JOIN pg_class c ON c.oid = relation
WHERE c.relkind IN ('r', 'p', 'v') AND CASE attnum
	WHEN 0 THEN has_any_column_privilege(reader, relation, 'SELECT')
	ELSE has_column_privilege(reader, relation, attnum::int2, 'SELECT') END IS NOT TRUE`

// judgeRights refuses a query that names what its role may not read. That the query has
// succeeded is not enough, since PostgreSQL checks no rights on the parts that it leaves out:
//
//	WITH unused AS (SELECT FROM staff WHERE pay = 5000) SELECT 1
//
// Home would publish and watch that table for the role, and the role could tell from a
// miss that someone's pay was 5000.
func (s *survey) judgeRights(ctx context.Context, query *nodetree.Node, role string) error {
	if role == "" || s.refusal != "" {
		return nil
	}
	var (
		relations []uint32
		columns   []int64
	)
	query.Walk(func(n *nodetree.Node) {
		needed := selectedColumns(n)
		if isRelation(n) {
			needed = append(needed, 0)
		}
		for _, column := range needed {
			relations, columns = append(relations, n.OID("relid")), append(columns, column)
		}
	})
	var name *string
	if err := s.conn.QueryRow(ctx, unreadableSQL, relations, columns, role).Scan(&name); err != nil {
		return err
	}
	if name != nil {
		s.refuse("it names what its role may not read of " + *name)
	}
	return nil
}
