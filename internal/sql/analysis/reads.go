package analysis

import (
	"context"
	"maps"
	"slices"

	"github.com/cloakroom/cloakroom/internal/sql/nodetree"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

// maxNarrowed bounds the watches that one table gets from one template.
const maxNarrowed = 8

// reads gives a watch to every place where the query reads a table. A table that
// is also read where no condition is known, as in a view, is watched whole.
func (s *survey) reads(ctx context.Context, query *nodetree.Node) (reads []plan.Read, exact bool, err error) {
	if err := s.learnComparisons(ctx); err != nil {
		return nil, false, err
	}
	all := occurrences(query, nil, nil)
	exact = !s.selectsDerivedRows(query, all)
	for _, oid := range slices.Sorted(maps.Keys(s.relations)) {
		r := s.relations[oid]
		if len(r.tables) == 0 {
			continue
		}
		whole := plan.Watch{Table: r.name, Tables: r.tables, Sources: r.planSources(), Blind: s.rules.Blind()}
		for _, number := range slices.Sorted(maps.Keys(s.used[oid])) {
			whole.Used = append(whole.Used, r.columns[number].Name)
		}
		places := slices.DeleteFunc(slices.Clone(all), func(o occurrence) bool { return s.relationAt(o.place) != r })
		if whole.Blind {
			whole.Sources = nil
		}
		if whole.Blind || len(places) != s.mentions[oid] || len(places) > maxNarrowed {
			reads, exact = append(reads, plan.Read{Watch: whole}), false
			continue
		}
		for _, o := range places {
			read, complete := s.narrow(query, o, whole)
			reads, exact = append(reads, read), exact && complete && len(r.sources) == len(r.tables)
		}
	}
	return reads, exact, nil
}

// selectsDerivedRows finds a condition or a page on what a subquery, a set operation or
// a grouping gives. Those are not followed down to the tables.
func (s *survey) selectsDerivedRows(query *nodetree.Node, all []occurrence) (found bool) {
	query.Walk(func(n *nodetree.Node) {
		found = found || n.Field("havingQual") != nil || n.Field("setOperations") != nil && paged(n)
	})
	return found || slices.ContainsFunc(all, func(o occurrence) bool {
		return s.relationAt(o.place) == nil && (len(o.conditions) > 0 || paged(o.query))
	})
}

func paged(query *nodetree.Node) bool {
	return query.Field("limitCount") != nil || query.Field("limitOffset") != nil
}

// narrow also says whether the clues take in all that selects the rows.
func (s *survey) narrow(query *nodetree.Node, o occurrence, whole plan.Watch) (read plan.Read, complete bool) {
	read.Watch = whole
	w, p := &read.Watch, s.predicatesOf(o.conditions)
	w.Own, read.Own, complete = s.selection(route{start: o.place}, &p)
	if w.Pinned = s.relationAt(o.place).keyIsAmong(w.Own.Equal); !w.Pinned {
		w.Referrer = s.referrer(o.place, &p)
		if r := s.routeFrom(o.place, &p); len(r.links) > 0 {
			w.Joined, read.Joined, complete = s.selection(r, &p)
			for _, l := range r.links {
				w.Joins = append(w.Joins, s.join(r, l))
			}
		}
	}
	if w.Own.Range != nil && w.Own.Range.Rule.Exact() {
		w.Slides = uses(query, nil, o.place, s.relationAt(o.place).numberOf(w.Own.Range.Name)) == len(read.Own.Bounds)
	}
	if complete && !w.Pinned {
		w.Order, read.Depth = s.order(o, &p)
	}
	if o.query == query && !o.optional {
		s.addResultClues(o, &read)
		s.addPage(o, &read)
	}
	if o.query == query && len(read.Own.Equal)+len(read.Own.Bounds)+len(read.Key) == 0 {
		w.Rise, read.Key = s.rise(o)
	}
	return read, complete && (!paged(o.query) || w.Pinned || w.Order != nil || read.Page != nil)
}

// learnComparisons finds what the tree does not say of collations and sorting.
func (s *survey) learnComparisons(ctx context.Context) error {
	const comparisonsSQL = `
SELECT ARRAY(SELECT oid FROM pg_collation WHERE NOT collisdeterministic),
	ARRAY(SELECT oid FROM pg_operator WHERE oid = ANY ($1) AND oid < 16384 AND oprname = '<'),
	ARRAY(SELECT oid FROM pg_operator WHERE oid = ANY ($1) AND oid < 16384 AND oprname = '>')`
	return s.conn.QueryRow(ctx, comparisonsSQL, slices.Collect(maps.Keys(s.operators))).Scan(&s.looseCollations, &s.ascending, &s.descending)
}
