package analysis

import (
	"context"

	"github.com/cloakroom/cloakroom/internal/sql/nodetree"
)

// unreadableSQL finds a relation that the role $2 cannot reach from those in $1. A view
// reads with its owner's rights, unless it has security_invoker.
const unreadableSQL = `
WITH RECURSIVE asker AS (SELECT oid FROM pg_roles WHERE rolname = $2),
reached(relation, reader) AS (
	SELECT unnest($1::oid[]), (SELECT oid FROM asker)
	UNION
	SELECT refobjid, CASE WHEN EXISTS (
			SELECT FROM pg_options_to_table(c.reloptions)
			WHERE CASE WHEN option_name = 'security_invoker' THEN option_value::bool END)
		THEN (SELECT oid FROM asker) ELSE c.relowner END
	FROM reached JOIN pg_class c ON c.oid = relation AND c.relkind = 'v'
	JOIN pg_rewrite r ON r.ev_class = c.oid AND r.ev_type = '1'
	JOIN pg_depend ON classid = 'pg_rewrite'::regclass AND objid = r.oid AND refclassid = 'pg_class'::regclass AND refobjid <> c.oid)
SELECT min(relname::text) FROM reached JOIN pg_class c ON c.oid = relation
WHERE c.relkind IN ('r', 'p', 'v') AND has_any_column_privilege(reader, relation, 'SELECT') IS NOT TRUE`

// judgeRights keeps a role from having home publish and watch tables that are closed to it.
// That the query has succeeded is not enough: PostgreSQL checks no rights on the parts that
// it leaves out, as in WITH unused AS (TABLE secrets) SELECT 1.
func (s *survey) judgeRights(ctx context.Context, query *nodetree.Node, role string) error {
	if role == "" || s.refusal != "" {
		return nil
	}
	var named []uint32
	query.Walk(func(n *nodetree.Node) {
		if isRelation(n) {
			named = append(named, n.OID("relid"))
		}
	})
	var name *string
	if err := s.conn.QueryRow(ctx, unreadableSQL, named, role).Scan(&name); err != nil {
		return err
	}
	if name != nil {
		s.refuse("it names " + *name + ", which its role may not read")
	}
	return nil
}
