package analysis

import (
	"maps"
	"slices"

	"github.com/cloakroom/cloakroom/internal/sql/nodetree"
)

const (
	joinInner = 0
	joinLeft  = 1
	joinRight = 3
)

// place is an entry in the FROM of one query, which may be a subquery.
type place struct {
	query *nodetree.Node
	index int64
}

func (p place) entry() *nodetree.Node {
	if from := p.query.List("rtable"); p.index >= 1 && p.index <= int64(len(from)) {
		return from[p.index-1]
	}
	return nil
}

// nesting has the queries around an expression, the innermost last.
type nesting []*nodetree.Node

func (n nesting) placeOf(variable *nodetree.Node) place {
	if level := int64(len(n)) - 1 - variable.Int("varlevelsup"); variable.Is("VAR") && level >= 0 {
		return place{n[level], variable.Int("varno")}
	}
	return place{}
}

type condition struct {
	node   *nodetree.Node
	within nesting
}

// occurrence is a place, with what a row there must meet to bear on the result.
// That only holds for conditions that fail on NULL, as all comparisons do: an outer
// join puts NULLs where the row is missing.
type occurrence struct {
	place
	conditions []condition
	// optional is set on the side of an outer join that may be missing.
	optional bool
}

// occurrences lists the places of a query and of all its subqueries. The inherited
// conditions hold wherever the query's value matters.
func occurrences(query *nodetree.Node, outer nesting, inherited []condition) []occurrence {
	within := append(slices.Clip(outer), query)
	jointree := query.Field("jointree")
	all := within.descend(jointree, occurrence{conditions: inherited})
	filtered := map[*nodetree.Node]bool{}
	for _, part := range []*nodetree.Node{jointree.Field("quals"), query.Field("targetList")} {
		for _, subquery := range subqueries(part) {
			filtered[subquery] = true
		}
	}
	for _, subquery := range subqueriesBelow(query) {
		if filtered[subquery] {
			all = append(all, occurrences(subquery, within, within.with(inherited, innerConditions(jointree)))...)
		} else {
			all = append(all, occurrences(subquery, nil, nil)...)
		}
	}
	return all
}

func (n nesting) descend(join *nodetree.Node, o occurrence) (all []occurrence) {
	if join.Is("RANGETBLREF") {
		o.place = place{n[len(n)-1], join.Int("rtindex")}
		return []occurrence{o}
	}
	o.conditions = n.with(o.conditions, innerConditions(join))
	kept, optional := sides(join)
	for _, side := range kept {
		all = append(all, n.descend(side, o)...)
	}
	// In a full join, which keeps no side, a row shows even if it meets no condition.
	if o.optional = true; len(kept) > 0 {
		o.conditions = n.with(o.conditions, conjuncts(join.Field("quals")))
	}
	for _, side := range optional {
		all = append(all, n.descend(side, o)...)
	}
	return all
}

// sides parts those of a join that are in each of its rows from the others.
func sides(join *nodetree.Node) (kept, optional []*nodetree.Node) {
	both := []*nodetree.Node{join.Field("larg"), join.Field("rarg")}
	switch kind := join.Int("jointype"); {
	case !join.Is("JOINEXPR"):
		return join.List("fromlist"), nil
	case kind == joinInner:
		return both, nil
	case kind == joinLeft:
		return both[:1], both[1:]
	case kind == joinRight:
		return both[1:], both[:1]
	}
	return nil, both
}

// innerConditions are those that every row of a join meets.
func innerConditions(join *nodetree.Node) (all []*nodetree.Node) {
	kept, optional := sides(join)
	if len(optional) == 0 {
		all = conjuncts(join.Field("quals"))
	}
	for _, side := range kept {
		all = append(all, innerConditions(side)...)
	}
	return all
}

func (n nesting) with(conditions []condition, more []*nodetree.Node) []condition {
	conditions = slices.Clip(conditions)
	for _, node := range more {
		if !slices.ContainsFunc(conditions, func(c condition) bool { return c.node == node }) {
			conditions = append(conditions, condition{node, n})
		}
	}
	return conditions
}

func conjuncts(condition *nodetree.Node) []*nodetree.Node { return operands(condition, "and") }

func operands(n *nodetree.Node, operator string) (all []*nodetree.Node) {
	switch {
	case n == nil:
		return nil
	case !n.Is("BOOLEXPR") || n.Field("boolop").Word != operator:
		return []*nodetree.Node{n}
	}
	for _, argument := range n.List("args") {
		all = append(all, operands(argument, operator)...)
	}
	return all
}

// children come in a fixed order, so that a template always gets the same plan. A
// join lists all its columns, used or not, and that list is left out.
func children(n *nodetree.Node) []*nodetree.Node {
	if n == nil {
		return nil
	}
	all := slices.Clone(n.Items)
	for _, name := range slices.Sorted(maps.Keys(n.Fields)) {
		if name != "joinaliasvars" {
			all = append(all, n.Fields[name])
		}
	}
	return all
}

// subqueries returns the outermost queries in a tree.
func subqueries(n *nodetree.Node) []*nodetree.Node {
	if n.Is("QUERY") {
		return []*nodetree.Node{n}
	}
	return subqueriesBelow(n)
}

func subqueriesBelow(n *nodetree.Node) (all []*nodetree.Node) {
	for _, child := range children(n) {
		all = append(all, subqueries(child)...)
	}
	return all
}

// uses counts how often a tree names a column of a place. A column that a join has
// merged may stand for any, and so counts too.
func uses(n *nodetree.Node, within nesting, of place, column int64) (count int) {
	if n.Is("QUERY") {
		within = append(slices.Clip(within), n)
	}
	at := within.placeOf(n)
	if at == of && n.Int("varattno") == column || at.query == of.query && at.entry().Int("rtekind") == entryJoin {
		count++
	}
	for _, child := range children(n) {
		count += uses(child, within, of, column)
	}
	return count
}
