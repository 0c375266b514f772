package analysis

import (
	"slices"

	"github.com/cloakroom/cloakroom/internal/sql/canon"
	"github.com/cloakroom/cloakroom/internal/sql/nodetree"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
	"github.com/cloakroom/cloakroom/internal/sql/policy"
)

// rowByRow reports whether each selected row gives one row of the result, which
// depends on no other.
func rowByRow(query *nodetree.Node) bool {
	return !slices.ContainsFunc([]string{"hasAggs", "hasWindowFuncs", "hasTargetSRFs"}, query.True) &&
		!slices.ContainsFunc([]string{"groupClause", "groupingSets", "havingQual", "distinctClause"}, func(clause string) bool {
			return query.Field(clause) != nil
		})
}

// addResultClues has a result name its rows, wherever that narrows some change.
func (s *survey) addResultClues(o occurrence, read *plan.Read) {
	w := &read.Watch
	key, places := s.keyInResult(o)
	limited, offset := o.query.Field("limitCount") != nil, o.query.Field("limitOffset") != nil
	// A coarse key would match more than the row's values do.
	sharp := len(key) > 0 && !w.Pinned && !slices.ContainsFunc(key, func(c plan.Column) bool { return !c.Rule.Exact() })
	w.Stays = sharp && (limited || offset || w.Own.Range != nil || len(w.Joins) > 0)
	if !w.Stays && (offset || len(read.Own.Equal)+len(read.Own.Bounds) == 0) {
		return
	}
	w.Key, read.Key, w.Limited, w.Offset = key, places, sharp && limited && !offset, offset
	if w.Stays {
		r := s.relationAt(o.place)
		w.Deciding = slices.DeleteFunc(slices.Clone(w.Used), func(name string) bool { return onlyShown(field{o.place, r.numberOf(name)}) })
	}
}

// onlyShown reports whether a column has no say in which rows a result has, or in
// their order. Its query must go row by row.
func onlyShown(f field) bool {
	shown := 0
	for _, target := range f.query.List("targetList") {
		if target.Int("ressortgroupref") == 0 {
			shown += uses(target, nesting{f.query}, f.place, f.number)
		}
	}
	return shown == uses(f.query, nil, f.place, f.number)
}

// keyInResult finds the primary key among the columns of a result that goes row by row.
func (s *survey) keyInResult(o occurrence) (key []plan.Column, places []int) {
	if !rowByRow(o.query) {
		return nil, nil
	}
	var rules []*policy.Rule
	for _, c := range s.relationAt(o.place).key() {
		wanted := field{o.place, c.Number}
		place := slices.IndexFunc(o.query.List("targetList"), func(target *nodetree.Node) bool {
			f, ok := s.field(nesting{o.query}, target.Field("expr"))
			return ok && f == wanted && !target.True("resjunk")
		})
		if place < 0 {
			return nil, nil
		}
		key, places, rules = append(key, s.column(wanted)), append(places, place), append(rules, s.column(wanted).Rule)
	}
	if !policy.ResultClues(rules, s.selectingRules(o.query)) {
		return nil, nil
	}
	return key, places
}

// selectingRules has those of all columns that do more than show in the result.
func (s *survey) selectingRules(query *nodetree.Node) (rules []*policy.Rule) {
	shown := map[field]int{}
	for _, target := range query.List("targetList") {
		if expression := target.Field("expr"); expression.Is("VAR") && target.Int("ressortgroupref") == 0 {
			shown[field{nesting{query}.placeOf(expression), expression.Int("varattno")}]++
		}
	}
	for oid, r := range s.relations {
		for number := range s.used[oid] {
			rule := s.rules.For(r.tables, r.columns[number].Name)
			onlyShown := false
			for f, times := range shown {
				if rule != nil && s.relationAt(f.place) == r && f.number == number && s.mentions[oid] == 1 {
					onlyShown = uses(query, nil, f.place, number) == times
				}
			}
			if !onlyShown {
				rules = append(rules, rule)
			}
		}
	}
	return rules
}

// order recognizes a page of one table, in which home can count the rows before a
// row. For that, plain equalities must be all that selects them.
func (s *survey) order(o occurrence, p *predicates) (_ *plan.Order, depth []int) {
	query, r := o.query, s.relationAt(o.place)
	sortKeys := query.List("sortClause")
	if !rowByRow(query) || len(query.List("rtable")) != 1 || len(sortKeys) == 0 || query.Field("limitCount") == nil ||
		len(p.bounds)+len(p.links) > 0 || len(r.sources) != 1 || len(r.tables) != 1 || r.tables[0] != o.entry().OID("relid") {
		return nil, nil
	}
	for _, clause := range []string{"limitCount", "limitOffset"} {
		if count := query.Field(clause); count != nil {
			parameter, ok := parameterOf(s.bare(count), canon.Integer, false)
			if depth = append(depth, parameter); !ok {
				return nil, nil
			}
		}
	}
	sorted, ok := s.sortedField(query, sortKeys[0])
	if !ok || sorted.place != o.place {
		return nil, nil
	}
	descending, known := s.direction(sortKeys[0])
	order := &plan.Order{Column: s.column(sorted), Descending: descending}
	indexed := len(p.equalities) == 0 && s.searchable(sorted)
	for _, e := range p.equalities {
		if e.place != o.place || !s.column(e.field).Rule.Exact() {
			return nil, nil
		}
		indexed = indexed || s.searchable(e.field)
	}
	if c := order.Column; !indexed || !known || !c.Family.Ordered() || !c.Rule.Exact() || !c.Rule.Order() {
		return nil, nil
	}
	return order, depth
}

// addPage lets the last row of a result bound the range that it is sorted by.
func (s *survey) addPage(o occurrence, read *plan.Read) {
	w, sortKeys := &read.Watch, o.query.List("sortClause")
	limit, limited := parameterOf(s.bare(o.query.Field("limitCount")), canon.Integer, false)
	if !limited || !rowByRow(o.query) || len(sortKeys) == 0 || w.Own.Range == nil || !w.Own.Range.Rule.Exact() {
		return
	}
	// Which row comes last would tell of any hidden column that has a say in it.
	if policy.AnyHidden(s.selectingRules(o.query)) {
		return
	}
	sorted, ok := s.sortedField(o.query, sortKeys[0])
	column := slices.IndexFunc(o.query.List("targetList"), func(target *nodetree.Node) bool {
		return target.Int("ressortgroupref") == sortKeys[0].Int("tleSortGroupRef") && !target.True("resjunk")
	})
	descending, known := s.direction(sortKeys[0])
	if !ok || !known || column < 0 || sorted.place != o.place || s.column(sorted).Name != w.Own.Range.Name {
		return
	}
	read.Page = &plan.Page{Column: column, Limit: limit, Descending: descending}
	for _, selection := range []*plan.Selection{&w.Own, &w.Joined} {
		if selection.Range != nil {
			selection.Lower, selection.Upper = selection.Lower || descending, selection.Upper || !descending
		}
	}
}

func (s *survey) direction(sortKey *nodetree.Node) (descending, known bool) {
	descending = slices.Contains(s.descending, sortKey.OID("sortop"))
	return descending, descending || slices.Contains(s.ascending, sortKey.OID("sortop"))
}

func (s *survey) sortedField(query, sortKey *nodetree.Node) (_ field, ok bool) {
	for _, target := range query.List("targetList") {
		if target.Int("ressortgroupref") == sortKey.Int("tleSortGroupRef") {
			return s.field(nesting{query}, target.Field("expr"))
		}
	}
	return field{}, false
}
