package analysis

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"

	"github.com/cloakroom/cloakroom/internal/sql/canon"
	"github.com/cloakroom/cloakroom/internal/sql/nodetree"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

const joinInner = 0

// referrerSQL finds a foreign key and writes the query that looks for referring
// rows. That query must have an index, and nothing in the table's definition may
// make the planner run a user's code.
const referrerSQL = `
SELECT format('SELECT EXISTS (SELECT FROM ONLY %s WHERE %I = ANY ($1::text[]::%s[]))', conrelid::regclass, a.attname, $5::oid::regtype)
FROM pg_constraint JOIN pg_attribute a ON a.attrelid = conrelid AND a.attnum = $2
WHERE contype = 'f' AND conrelid = $1 AND conkey = ARRAY[$2::int2] AND confrelid = $3 AND confkey = ARRAY[$4::int2]
	AND EXISTS (SELECT FROM pg_index WHERE indrelid = conrelid AND indkey[0] = $2 AND indisvalid)
	AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = conrelid AND (indexprs IS NOT NULL OR indpred IS NOT NULL))
	AND NOT EXISTS (SELECT FROM pg_statistic_ext WHERE stxrelid = conrelid)
	AND NOT EXISTS (SELECT FROM pg_attribute WHERE attrelid = conrelid AND attgenerated <> '')
	AND NOT EXISTS (SELECT FROM pg_class WHERE oid = conrelid AND (relispartition OR relhassubclass OR relkind <> 'r'))
LIMIT 1`

// referrer applies the paper's foreign-key rule: a new row of parent changes
// nothing if the query only sees it joined to rows that refer to it.
func (s *survey) referrer(ctx context.Context, query *nodetree.Node, parent uint32) (*plan.Referrer, error) {
	from := query.List("rtable")
	locate := func(n *nodetree.Node) (table uint32, c column) {
		if place := int(n.Int("varno")); n.Is("VAR") && place >= 1 && place <= len(from) {
			if r := s.relations[from[place-1].OID("relid")]; r != nil {
				return from[place-1].OID("relid"), r.columns[n.Int("varattno")]
			}
		}
		return 0, column{}
	}
	for _, condition := range innerConditions(query.Field("jointree")) {
		relation, left, right := s.compared(condition)
		if table, _ := locate(left); table != parent {
			left, right = right, left
		}
		table, key := locate(left)
		child, reference := locate(right)
		family := canon.FamilyOf(key.Type)
		if relation != "eq" || table != parent || s.mentions[parent] != 1 || child == parent || family != canon.Integer && family != canon.UUID {
			continue
		}
		found := plan.Referrer{Column: key.Name}
		err := s.conn.QueryRow(ctx, referrerSQL, child, reference.Number, parent, key.Number, key.Type).Scan(&found.Query)
		if !errors.Is(err, pgx.ErrNoRows) {
			return &found, err
		}
	}
	return nil, nil
}

// innerConditions are those of WHERE, and of the joins that no outer join is above.
func innerConditions(join *nodetree.Node) []*nodetree.Node {
	if !join.Is("FROMEXPR") && (!join.Is("JOINEXPR") || join.Int("jointype") != joinInner) {
		return nil
	}
	all := conjuncts(join.Field("quals"))
	for _, side := range append([]*nodetree.Node{join.Field("larg"), join.Field("rarg")}, join.List("fromlist")...) {
		all = append(all, innerConditions(side)...)
	}
	return all
}
