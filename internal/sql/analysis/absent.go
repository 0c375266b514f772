package analysis

import "github.com/cloakroom/cloakroom/internal/sql/plan"

// rise recognizes a query on one table whose rows are bounded by a hidden column.
// Its clues show the order of keys, so the policy has to allow that by name.
func (s *survey) rise(o occurrence) (_ *plan.Rise, places []int) {
	r := s.relationAt(o.place)
	alone := len(s.relations) == 1 && s.mentions[o.entry().OID("relid")] == 1 && len(r.tables) == 1 && len(o.query.List("rtable")) == 1
	if !alone || o.query.Field("limitCount") != nil || o.query.Field("limitOffset") != nil {
		return nil, nil
	}
	key, places := s.keyInResult(o)
	if len(key) != 1 || !key[0].Family.Ordered() || !key[0].Rule.Exact() || !key[0].Rule.Order() {
		return nil, nil
	}
	for _, c := range o.conditions {
		relation, left, right := s.compared(c.node)
		flipped := !left.Is("VAR")
		if flipped {
			left, right = right, left
		}
		f, ok := s.field(c.within, left)
		if !ok || relation == "eq" || !c.node.Is("OPEXPR") {
			continue
		}
		column := s.column(f)
		if _, ok := parameterOf(right, column.Family, false); ok && column.Family.Ordered() && uses(o.query, nil, o.place, f.number) == 1 {
			return &plan.Rise{Column: column, Upper: (relation[0] == 'l') != flipped, Key: key[0]}, places
		}
	}
	return nil, nil
}
