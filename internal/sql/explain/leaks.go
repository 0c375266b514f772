package explain

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/canon"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
	"github.com/cloakroom/cloakroom/internal/sql/policy"
)

var always = []string{
	"From the cache key: which lookups repeat a statement with the very same parameters and session, and so how popular each is.",
	"The size of each result, which hints at its number of rows.",
	"When each lookup, fill and write happens, and which results each write drops.",
	"Of a column that tags are made from: that a value is odd, as infinity or a NULL bound is.",
	"If it can also use the application: the keys and tags of any values that it tries.",
}

// Leak is what tags show of a column or, with no column, of a table.
type Leak struct {
	Table  string       `json:"table,omitempty"`
	Column string       `json:"column,omitempty"`
	Level  policy.Level `json:"level,omitempty"`
	// Tagged is set if any tag depends on the column's values.
	Tagged bool     `json:"tagged"`
	Learns []string `json:"learns"`
}

func (l Leak) String() string {
	facts := strings.Join(l.Learns, "; ")
	switch {
	case l.Table == "":
		return facts
	case l.Column == "":
		return l.Table + ": " + facts
	}
	return fmt.Sprintf("%s.%s (%s): %s", l.Table, l.Column, l.Level, facts)
}

type leakList []Leak

func (list *leakList) entry(table, column string) *Leak {
	i := slices.IndexFunc(*list, func(l Leak) bool { return l.Table == table && l.Column == column })
	if i < 0 {
		i, *list = len(*list), append(*list, Leak{Table: table, Column: column})
	}
	return &(*list)[i]
}

func (list *leakList) add(w *plan.Watch, c plan.Column, fact string) {
	l := list.entry(tableOf(w, c), c.Name)
	if l.Tagged, l.Level = true, levelOf(c.Rule); !slices.Contains(l.Learns, fact) {
		l.Learns = append(l.Learns, fact)
	}
}

func tableOf(w *plan.Watch, c plan.Column) string {
	if c.Join > 0 {
		return w.Joins[c.Join-1].Table
	}
	return w.Table
}

func levelOf(r *policy.Rule) policy.Level {
	if r == nil {
		return policy.Prefixes
	}
	return r.Level
}

func leaks(p *plan.Plan, rules *policy.Rules) []Leak {
	if rules.Blind() && len(p.Reads) > 0 {
		return []Leak{{Learns: []string{"only that some cached table was written: all results have the same one tag"}}}
	}
	list := leakList{}
	for i := range p.Reads {
		w := &p.Reads[i].Watch
		list.entry(w.Table, "").Learns = []string{"which results read it in this way, when it is written, at times whether by an insert, and whether an update changed any of its columns below"}
		for _, name := range w.Used {
			list.entry(w.Table, name).Level = levelOf(rules.For(w.Tables, name))
		}
	}
	for i := range p.Reads {
		list.addRead(&p.Reads[i])
	}
	for i, l := range list {
		if len(l.Learns) == 0 {
			list[i].Learns = []string{"no tag is made from its values"}
		}
	}
	return list
}

func (list *leakList) addRead(read *plan.Read) {
	w := &read.Watch
	list.addSelection(w, w.Own, read.Own)
	list.addSelection(w, w.Joined, read.Joined)
	for i, j := range w.Joins {
		j.To.Join = i + 1
		for _, c := range []plan.Column{j.From, j.To} {
			list.add(w, c, "which written rows are joined to rows with the same tags, and to how many different ones")
		}
	}
	if w.Referrer != nil {
		list.add(w, w.Referrer.From, "whether a row of "+w.Referrer.Table+" already refers to a new row")
		list.add(&plan.Watch{Table: w.Referrer.Table}, w.Referrer.To, "whether it already refers to a new row of "+w.Table)
	}
	if w.Slides {
		list.add(w, *w.Own.Range, "that an update changed only this column, and about how far")
	}
	if read.Page != nil {
		list.add(w, *w.Own.Range, "hashed prefixes of its value in the last row of a full page")
	}
	if w.Stays {
		table := list.entry(w.Table, "")
		table.Learns = append(table.Learns[:1], "whether it changed only columns that are shown")
	}
	if w.Order != nil {
		list.add(w, w.Order.Column, fmt.Sprintf("a written row's rank by it, up to %d, and where each page ends", plan.MaxRank))
	}
	for _, c := range w.Key {
		list.add(w, c, rowFact(c)+", which shows what rows the conditions bring together")
	}
	if w.Rise != nil {
		list.add(w, w.Rise.Key, "hashed prefixes, which with enough traffic give away the keys in each result and of updated rows")
		list.add(w, w.Rise.Column, "that an update changed only this column, and in the direction that passes more bounds")
	}
}

func (list *leakList) addSelection(w *plan.Watch, s plan.Selection, binding plan.Binding) {
	for i, c := range s.Equal {
		list.add(w, c, equalityFact(c, rowsOf(w, c)))
		if choice := binding.Equal[i]; choice.Array || len(choice.Parameters) > 1 {
			list.add(w, c, "how many different ones a list asks for")
		}
	}
	if s.Range != nil {
		list.add(w, *s.Range, orderFact(*s.Range, rowsOf(w, *s.Range)))
	}
}

// rowsOf names the rows whose values go into a write's tags. Over a join, those are
// rows that nobody wrote.
func rowsOf(w *plan.Watch, c plan.Column) string {
	if c.Join > 0 {
		return "rows joined to a written row of " + w.Table
	}
	return "written rows"
}

func equalityFact(c plan.Column, rows string) string {
	if c.Rule.Exact() {
		return "which parameters and " + rows + " have the same value"
	}
	return "which parameters and " + rows + " have the same " + class(c)
}

func rowFact(c plan.Column) string {
	if c.Rule.Exact() {
		return "a hash for each row, the same in all results of this kind and in writes"
	}
	return "each row's " + class(c)
}

func orderFact(c plan.Column, rows string) string {
	const prefixes = "hashed prefixes, which with enough traffic give away"
	switch levelOf(c.Rule) {
	case policy.Buckets:
		return fmt.Sprintf("%s the %s that bounds and %s are in", prefixes, class(c), rows)
	case policy.TwoMappings:
		m := c.Rule.Mirror
		share := 100 * float64(m.Moved) / (float64(m.High) - float64(m.Low) + 1)
		return fmt.Sprintf("%s the values of %s, and the bounds, the narrowest %.0f%% of them mirrored", prefixes, rows, share)
	}
	return prefixes + " the bounds and the values of " + rows
}

// class names what a coarse rule puts in a value's place.
func class(c plan.Column) string {
	switch r := c.Rule; {
	case r.Level == policy.Bloom:
		return fmt.Sprintf("bit in a Bloom filter of %d", r.Size)
	case r.Level == policy.Placeholders:
		return fmt.Sprintf("place-holder out of %d", r.Size)
	case c.Family == canon.Integer:
		return fmt.Sprintf("bucket of %d", r.Size)
	case c.Family == canon.Date:
		return fmt.Sprintf("bucket of %dd", r.Size)
	}
	return fmt.Sprint("bucket of ", time.Duration(c.Rule.Size)*time.Microsecond)
}
