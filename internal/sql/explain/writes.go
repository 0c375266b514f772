package explain

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

// Invalidation says which writes to a table drop a result.
type Invalidation struct {
	Table string `json:"table"`
	// Columns are those that an update has to change.
	Columns []string `json:"columns"`
	// Where has the conditions that the row has to meet, before or after the write.
	Where  []string `json:"where"`
	Writes string   `json:"writes"`
	Notes  []string `json:"notes"`
}

func invalidations(p *plan.Plan, strategy plan.Strategy) []Invalidation {
	all := []Invalidation{}
	for _, read := range p.Reads {
		next := Invalidation{Table: "*", Columns: []string{}, Where: []string{}, Writes: "any write to a table that is cached", Notes: []string{}}
		if !read.Watch.Blind {
			next = invalidation(&read, strategy)
		}
		if !slices.ContainsFunc(all, func(other Invalidation) bool { return reflect.DeepEqual(other, next) }) {
			all = append(all, next)
		}
	}
	return all
}

func invalidation(read *plan.Read, strategy plan.Strategy) Invalidation {
	w := &read.Watch
	i := Invalidation{Table: w.Table, Columns: append([]string{}, w.Used...), Where: conditions(w, w.Own, read.Own), Notes: []string{}}
	if len(w.Joins) > 0 {
		i.Where = conditions(w, w.Joined, read.Joined)
	}
	i.Writes = "an insert or a delete"
	if len(w.Used) > 0 {
		i.Writes = "an insert, a delete, or an update of " + strings.Join(w.Used, ", ")
	}
	if len(i.Where) > 0 {
		i.Writes += ", if the row has or had " + strings.Join(i.Where, " and ")
	}
	i.Writes += "; TRUNCATE"
	note := func(applies bool, text string) {
		if applies {
			i.Notes = append(i.Notes, text)
		}
	}
	if w.Referrer != nil {
		note(true, "but not an insert that no row of "+w.Referrer.Table+" refers to")
	}
	if w.Slides {
		note(true, "but not an update of "+w.Own.Range.Name+" alone that crosses no bound")
	}
	if w.Rise != nil {
		note(true, "but not an update of "+w.Rise.Column.Name+" alone that cannot take a row of the result out of it")
	}
	if w.Order != nil {
		note(true, fmt.Sprintf("but not a row that comes after the page by %s, for pages that end within %d rows", w.Order.Column.Name, plan.MaxRank))
	}
	note(read.Page != nil, "but not a row beyond the last of a full page")
	note(w.Stays, "but not an update of a row outside the result that changes only columns which are shown")
	note(w.Limited, "but not a row that stops matching, unless it is in the result")
	switch selects := len(w.Own.Equal) > 0 || w.Own.Range != nil; {
	case w.Pinned, len(w.Key) > 0 && !w.Offset:
		note(true, "where home does not know a row's old values, also any update or delete of a row in the result")
	case selects:
		note(true, "where home does not know a row's old values, also any update or delete")
	case len(w.Used) > 0:
		note(true, "where home does not know a row's old values, an update counts whatever it changed")
	}
	note(len(w.Joins) > 0, "where home does not know a row's old values, or it has too many joined rows, conditions on those do not count")
	note(slices.ContainsFunc(w.Key, func(c plan.Column) bool { return !c.Rule.Exact() }) && !w.Pinned,
		"a row counts as in the result if the tags cannot tell its key from one that is")
	note(strategy == plan.Opportunistic && (len(w.Joins) > 0 || w.Order != nil || w.Own.Range != nil),
		"while home finds them too costly, ranges, pages and conditions on joined rows do not count")
	return i
}

func conditions(w *plan.Watch, s plan.Selection, binding plan.Binding) []string {
	all := []string{}
	for i, c := range s.Equal {
		var names []string
		for _, parameter := range binding.Equal[i].Parameters {
			names = append(names, fmt.Sprint("$", parameter+1))
		}
		condition := "= " + names[0]
		if binding.Equal[i].Array || len(names) > 1 {
			condition = "in (" + strings.Join(names, ", ") + ")"
		}
		all = append(all, qualify(w, c, condition))
	}
	for _, b := range binding.Bounds {
		operator := ">"
		if b.Upper {
			operator = "<"
		}
		if !b.Strict {
			operator += "="
		}
		all = append(all, qualify(w, *s.Range, fmt.Sprintf("%s $%d", operator, b.Parameter+1)))
	}
	return all
}

func qualify(w *plan.Watch, c plan.Column, condition string) string {
	condition = c.Name + " " + condition
	if c.Join > 0 {
		condition = "a joined " + tableOf(w, c) + "." + condition
	}
	switch {
	case c.Rule.Exact():
		return condition
	case c.Rule.Mirror != nil:
		return condition + " (or any value, if that bound is mirrored)"
	}
	return condition + " (or the same " + class(c) + ")"
}
