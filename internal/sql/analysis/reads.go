package analysis

import (
	"context"
	"maps"
	"regexp"
	"slices"

	"github.com/cloakroom/cloakroom/internal/sql/canon"
	"github.com/cloakroom/cloakroom/internal/sql/nodetree"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

// reads gives every table that the query touches a watch. That of a single-table
// query is narrowed to rows; any other covers the whole table.
func (s *survey) reads(ctx context.Context, query *nodetree.Node) (reads []plan.Read, err error) {
	for _, oid := range slices.Sorted(maps.Keys(s.relations)) {
		r := s.relations[oid]
		if len(r.tables) == 0 {
			continue
		}
		read := plan.Read{Watch: plan.Watch{Tables: r.tables}}
		for _, number := range slices.Sorted(maps.Keys(s.used[oid])) {
			read.Watch.Used = append(read.Watch.Used, r.columns[number].Name)
		}
		if from := query.List("rtable"); len(s.relations) == 1 && s.mentions[oid] == 1 && len(from) > 0 && from[0].OID("relid") == oid {
			err = s.narrow(ctx, query, r, &read)
		} else {
			read.Watch.Referrer, err = s.referrer(ctx, query, oid)
		}
		if err != nil {
			return nil, err
		}
		reads = append(reads, read)
	}
	return reads, nil
}

// comparison matches the built-in functions behind = < <= > >= within a family.
var comparison = regexp.MustCompile(`^(?:int[248]{1,2}|text|bool|uuid_|date_|timestamp_|timestamptz_)(eq|lt|le|gt|ge)$`)

// narrow uses the conditions that every selected row meets. Leaving one out only
// costs precision.
func (s *survey) narrow(ctx context.Context, query *nodetree.Node, r *relation, read *plan.Read) error {
	for _, condition := range conjuncts(query.Field("jointree").Field("quals")) {
		relation, left, right := s.compared(condition)
		flipped := left.Is("PARAM")
		if flipped {
			left, right = right, left
		}
		c, ok := r.columnOf(left)
		if !ok || !right.Is("PARAM") || right.Int("paramkind") != 0 || canon.FamilyOf(right.OID("paramtype")) != c.Family {
			continue
		}
		if exact, err := s.deterministic(ctx, condition.OID("inputcollid")); err != nil {
			return err
		} else if !exact {
			continue
		}
		parameter := int(right.Int("paramid")) - 1
		switch {
		case relation == "eq":
			read.Watch.Equal, read.Equal = append(read.Watch.Equal, c), append(read.Equal, parameter)
		case c.Family.Ordered() && (read.Watch.Range == nil || *read.Watch.Range == c):
			read.Watch.Range = &c
			read.Bounds = append(read.Bounds, plan.Bound{Parameter: parameter, Upper: (relation[0] == 'l') != flipped, Strict: relation[1] == 't'})
		}
	}
	if len(read.Equal)+len(read.Bounds) > 0 {
		read.Watch.Key, read.Key = r.keyInResult(query)
	}
	return nil
}

func conjuncts(condition *nodetree.Node) (all []*nodetree.Node) {
	if !condition.Is("BOOLEXPR") || condition.Field("boolop").Word != "and" {
		return []*nodetree.Node{condition}
	}
	for _, argument := range condition.List("args") {
		all = append(all, conjuncts(argument)...)
	}
	return all
}

// compared takes a comparison apart. It returns nothing for anything else.
func (s *survey) compared(condition *nodetree.Node) (relation string, left, right *nodetree.Node) {
	match := comparison.FindStringSubmatch(s.functionNames[condition.OID("opfuncid")])
	arguments := condition.List("args")
	if !condition.Is("OPEXPR") || match == nil || len(arguments) != 2 {
		return "", nil, nil
	}
	return match[1], unlabelled(arguments[0]), unlabelled(arguments[1])
}

func unlabelled(n *nodetree.Node) *nodetree.Node {
	for n.Is("RELABELTYPE") && canon.FamilyOf(n.OID("resulttype")) == canon.Text {
		n = n.Field("arg")
	}
	return n
}

func (s *survey) deterministic(ctx context.Context, collation uint32) (exact bool, err error) {
	if collation == 0 {
		return true, nil
	}
	err = s.conn.QueryRow(ctx, `SELECT collisdeterministic FROM pg_collation WHERE oid = $1`, collation).Scan(&exact)
	return exact, err
}

// columnOf takes a column of the first table in FROM, if the stream carries it.
func (r *relation) columnOf(n *nodetree.Node) (_ plan.Column, ok bool) {
	c := r.columns[n.Int("varattno")]
	family := canon.FamilyOf(c.Type)
	return plan.Column{Name: c.Name, Family: family}, n.Is("VAR") && n.Int("varno") == 1 && !c.Generated && family != canon.None
}

// keyInResult finds the primary key among the result's columns, provided that a
// row outside the result can leave without changing it.
func (r *relation) keyInResult(query *nodetree.Node) (key []plan.Column, places []int) {
	if query.True("hasAggs") || query.True("hasWindowFuncs") || query.True("hasTargetSRFs") || len(query.List("rtable")) > 1 {
		return nil, nil
	}
	for _, clause := range []string{"groupClause", "groupingSets", "havingQual", "distinctClause", "limitOffset"} {
		if query.Field(clause) != nil {
			return nil, nil
		}
	}
	for _, number := range slices.Sorted(maps.Keys(r.columns)) {
		if !r.columns[number].InKey {
			continue
		}
		targets := query.List("targetList")
		place := slices.IndexFunc(targets, func(target *nodetree.Node) bool {
			_, ok := r.columnOf(target.Field("expr"))
			return ok && !target.True("resjunk") && target.Field("expr").Int("varattno") == number
		})
		if place < 0 {
			return nil, nil
		}
		c, _ := r.columnOf(targets[place].Field("expr"))
		key, places = append(key, c), append(places, place)
	}
	return key, places
}
