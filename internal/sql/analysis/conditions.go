package analysis

import (
	"regexp"
	"slices"

	"github.com/cloakroom/cloakroom/internal/sql/canon"
	"github.com/cloakroom/cloakroom/internal/sql/nodetree"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

// field is a column at a place.
type field struct {
	place
	number int64
}

type (
	equality struct {
		field
		plan.Choice
	}
	bound struct {
		field
		plan.Bound
	}
	// link is an equality of two columns.
	link struct{ from, to field }
)

// predicates are the conditions that clues can express. Leaving one out only costs
// precision.
type predicates struct {
	equalities []equality
	bounds     []bound
	// links has each both ways round.
	links []link
	// partial is set if some condition is not among them.
	partial bool
}

func (s *survey) predicatesOf(conditions []condition) (p predicates) {
	for _, c := range conditions {
		if !s.addEquality(&p, c) && !s.addBound(&p, c) && !s.addLink(&p, c) {
			p.partial = true
		}
	}
	return p
}

// addEquality takes =, IN, = ANY, and an OR of those on one column.
func (s *survey) addEquality(p *predicates, c condition) (ok bool) {
	var all equality
	for i, option := range operands(c.node, "or") {
		one, ok := s.equality(condition{option, c.within})
		if !ok || i > 0 && (one.field != all.field || one.Array != all.Array) {
			return false
		}
		one.Parameters = append(all.Parameters, one.Parameters...)
		all = one
	}
	if !s.column(all.field).Rule.Equality() {
		return false
	}
	p.equalities = append(p.equalities, all)
	return true
}

func (s *survey) equality(c condition) (e equality, ok bool) {
	relation, left, right := s.compared(c.node)
	isList := c.node.Is("SCALARARRAYOPEXPR")
	if !isList && !left.Is("VAR") {
		left, right = right, left
	}
	if e.field, ok = s.field(c.within, left); !ok || relation != "eq" {
		return e, false
	}
	family, options := s.column(e.field).Family, []*nodetree.Node{right}
	if isList && right.Is("ARRAYEXPR") {
		options = right.List("elements")
	} else if isList {
		e.Array = true
	}
	for _, option := range options {
		parameter, ok := parameterOf(s.bare(option), family, e.Array)
		if !ok {
			return e, false
		}
		e.Parameters = append(e.Parameters, parameter)
	}
	return e, true
}

func (s *survey) addBound(p *predicates, c condition) (ok bool) {
	relation, left, right := s.compared(c.node)
	flipped := !left.Is("VAR")
	if flipped {
		left, right = right, left
	}
	f, ok := s.field(c.within, left)
	if !ok || relation == "eq" || !c.node.Is("OPEXPR") {
		return false
	}
	column := s.column(f)
	parameter, ok := parameterOf(right, column.Family, false)
	if !ok || !column.Family.Ordered() || !column.Rule.Order() {
		return false
	}
	p.bounds = append(p.bounds, bound{f, plan.Bound{Parameter: parameter, Upper: (relation[0] == 'l') != flipped, Strict: relation[1] == 't'}})
	return true
}

func (s *survey) addLink(p *predicates, c condition) (ok bool) {
	relation, left, right := s.compared(c.node)
	from, fromOK := s.field(c.within, left)
	to, toOK := s.field(c.within, right)
	if relation != "eq" || !fromOK || !toOK || from.place == to.place {
		return false
	}
	if a, b := s.column(from), s.column(to); a.Family != b.Family || !a.Rule.Exact() || !b.Rule.Exact() {
		return false
	}
	p.links = append(p.links, link{from, to}, link{to, from})
	return true
}

// equals returns a field and all that the links make equal to it.
func (p *predicates) equals(f field) []field {
	class := []field{f}
	for i := 0; i < len(class); i++ {
		for _, l := range p.links {
			if l.from == class[i] && !slices.Contains(class, l.to) {
				class = append(class, l.to)
			}
		}
	}
	return class
}

// comparison matches the built-in functions behind = < <= > >= within a family.
var comparison = regexp.MustCompile(`^(?:int[248]{1,2}|text|bool|uuid_|date_|timestamp_|timestamptz_)(eq|lt|le|gt|ge)$`)

// compared takes a comparison apart, or one with ANY. It returns nothing otherwise.
func (s *survey) compared(n *nodetree.Node) (relation string, left, right *nodetree.Node) {
	match := comparison.FindStringSubmatch(s.functionNames[n.OID("opfuncid")])
	arguments := n.List("args")
	known := n.Is("OPEXPR") || n.Is("SCALARARRAYOPEXPR") && n.True("useOr")
	if !known || match == nil || len(arguments) != 2 || slices.Contains(s.looseCollations, n.OID("inputcollid")) {
		return "", nil, nil
	}
	return match[1], s.bare(arguments[0]), s.bare(arguments[1])
}

// bare strips the casts that keep a value as it is, or else fail.
func (s *survey) bare(n *nodetree.Node) *nodetree.Node {
	arguments := n.List("args")
	switch name := s.functionNames[n.OID("funcid")]; {
	case n.Is("RELABELTYPE") && canon.FamilyOf(n.OID("resulttype")) == canon.Text,
		n.Is("ARRAYCOERCEEXPR") && s.bare(n.Field("elemexpr")).Is("CASETESTEXPR"):
		return s.bare(n.Field("arg"))
	case n.Is("FUNCEXPR") && (name == "int8" || name == "int4") && len(arguments) == 1 &&
		canon.FamilyOf(arguments[0].OID("paramtype")) == canon.Integer:
		return arguments[0]
	}
	return n
}

func parameterOf(n *nodetree.Node, family canon.Family, array bool) (parameter int, ok bool) {
	familyOf := canon.FamilyOf
	if array {
		familyOf = canon.ElementFamily
	}
	return int(n.Int("paramid")) - 1, n.Is("PARAM") && n.Int("paramkind") == 0 && familyOf(n.OID("paramtype")) == family
}

// field takes a table's column, if the stream carries it and it has a family.
func (s *survey) field(within nesting, n *nodetree.Node) (_ field, ok bool) {
	f := field{within.placeOf(n), n.Int("varattno")}
	r := s.relationAt(f.place)
	return f, r != nil && !r.columns[f.number].Generated && canon.FamilyOf(r.columns[f.number].Type) != canon.None
}

// relationAt returns nil for anything but a table.
func (s *survey) relationAt(p place) *relation {
	if r := s.relations[p.entry().OID("relid")]; r != nil && len(r.tables) > 0 && p.entry().Int("rtekind") == entryRelation {
		return r
	}
	return nil
}

func (s *survey) column(f field) plan.Column {
	r := s.relationAt(f.place)
	c := r.columns[f.number]
	return plan.Column{Name: c.Name, Family: canon.FamilyOf(c.Type), Rule: s.rules.For(r.tables, c.Name)}
}
