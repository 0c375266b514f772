package analysis

import (
	"slices"

	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

const (
	// maxJoins and maxJoinedTables bound the lookups for a changed row.
	maxJoins        = 4
	maxJoinedTables = 16
)

// route is a watched place, and then the links that lead on to others.
type route struct {
	start place
	links []link
}

// step returns zero for the start, one for the end of the first link, and so on.
func (r route) step(p place) (step int, ok bool) {
	i := slices.IndexFunc(r.links, func(l link) bool { return l.to.place == p })
	return i + 1, i >= 0 || p == r.start
}

// nearest returns the field that the fewest links lead to.
func (r route) nearest(fields []field) (best field, step int, ok bool) {
	for _, f := range fields {
		if at, reached := r.step(f.place); reached && (!ok || at < step) {
			best, step, ok = f, at, true
		}
	}
	return best, step, ok
}

// selection gathers the predicates on a route, and says whether that is all.
func (s *survey) selection(r route, p *predicates) (sel plan.Selection, binding plan.Binding, complete bool) {
	complete = !p.partial
	for _, e := range p.equalities {
		f, step, ok := r.nearest(p.equals(e.field))
		if complete = complete && ok; ok {
			column := s.column(f)
			column.Join = step
			sel.Equal, binding.Equal = append(sel.Equal, column), append(binding.Equal, e.Choice)
		}
	}
	var bounded []field
	for _, b := range p.bounds {
		bounded = append(bounded, b.field)
	}
	ranged, step, ok := r.nearest(bounded)
	if ok {
		column := s.column(ranged)
		column.Join = step
		sel.Range = &column
	}
	for _, b := range p.bounds {
		if b.field != ranged {
			complete = false
			continue
		}
		binding.Bounds = append(binding.Bounds, b.Bound)
		sel.Lower, sel.Upper = sel.Lower || !b.Upper, sel.Upper || b.Upper
	}
	return sel, binding, complete
}

// routeFrom follows indexed links as far as they lead to further predicates.
func (s *survey) routeFrom(start place, p *predicates) route {
	r := route{start: start}
	for i := -1; i < len(r.links); i++ {
		from := start
		if i >= 0 {
			from = r.links[i].to.place
		}
		for _, l := range p.links {
			if _, reached := r.step(l.to.place); l.from.place == from && !reached && s.searchable(l.to) {
				r.links = append(r.links, l)
			}
		}
	}
	all, _, _ := s.selection(r, p)
	needed := map[place]bool{}
	for i, l := range slices.Backward(r.links) {
		if slices.ContainsFunc(all.Equal, func(c plan.Column) bool { return c.Join == i+1 }) || all.Range != nil && all.Range.Join == i+1 {
			needed[l.to.place] = true
		}
		needed[l.from.place] = needed[l.from.place] || needed[l.to.place]
	}
	r.links = slices.DeleteFunc(r.links, func(l link) bool { return !needed[l.to.place] })
	r.links = r.links[:min(len(r.links), maxJoins)]
	return r
}

// searchable reports whether home can cheaply find the rows with a value in a field.
func (s *survey) searchable(f field) bool {
	r := s.relationAt(f.place)
	name := r.columns[f.number].Name
	return len(r.sources) == len(r.tables) && len(r.tables) <= maxJoinedTables &&
		!slices.ContainsFunc(r.sources, func(source source) bool { return !slices.Contains(source.indexed, name) })
}

func (s *survey) join(r route, l link) plan.Join {
	target := s.relationAt(l.to.place)
	j := plan.Join{Table: target.name, Sources: target.planSources(), From: s.column(l.from), To: s.column(l.to)}
	j.From.Join, _ = r.step(l.from.place)
	return j
}

// referrer applies the paper's foreign-key rule: a new row changes nothing if the
// query only sees it joined to rows that refer to it.
func (s *survey) referrer(parent place, p *predicates) *plan.Join {
	for _, l := range p.links {
		refers := func(target []int64) bool {
			return slices.Equal(target, []int64{parent.entry().Int("relid"), l.from.number})
		}
		if l.from.place == parent && s.searchable(l.to) && slices.ContainsFunc(s.relationAt(l.to.place).columns[l.to.number].References, refers) {
			j := s.join(route{start: parent}, l)
			return &j
		}
	}
	return nil
}
