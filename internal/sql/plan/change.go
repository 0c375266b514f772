package plan

import (
	"bytes"
	"slices"

	"github.com/cloakroom/cloakroom/internal/sql/canon"
)

// Row has the columns whose values are known, by name.
type Row map[string]canon.Value

// Change is an insert (no Old), a delete (no New) or an update.
type Change struct {
	Old, New Row
	// Kept has columns that an update left alone, even if their values are unknown.
	Kept []string
}

// Tuple is a row, and one that it is joined to for each of a watch's joins.
type Tuple []Row

// Finding is what home looked up about one version of a row.
type Finding struct {
	// Joined is set if Tuples has all that the version may have been part of.
	Joined bool
	Tuples []Tuple
	// Ranked is set if at least Rank rows came before the version at all times.
	Ranked bool
	Rank   int64
}

// Findings are those for the two sides of a change.
type Findings struct {
	Old, New Finding
	// Terse leaves ranges and ranks out of the tags, which makes them few.
	Terse bool
}

// Ignorable is the paper's test: no column that was modified (M) is one that
// selects or is kept. A column that is unknown on either side may be modified.
func (c Change) Ignorable(w *Watch) bool { return c.keeps(w.Used, "") }

// NeedsFindings is false if they would make no difference to the change's tags.
func (c Change) NeedsFindings(w *Watch) bool { return !c.Ignorable(w) && !c.stays(w) }

// stays reports whether an update changes only what results show of a row.
func (c Change) stays(w *Watch) bool { return w.Stays && c.keeps(w.Deciding, "") }

// keeps reports whether an update leaves all of the columns as they are, but one.
func (c Change) keeps(columns []string, except string) bool {
	for _, name := range columns {
		before, knewBefore := c.Old[name]
		after, knowAfter := c.New[name]
		same := knewBefore && knowAfter && before.Null == after.Null && bytes.Equal(before.Data, after.Data)
		if !same && name != except && !slices.Contains(c.Kept, name) {
			return false
		}
	}
	return c.Old != nil && c.New != nil
}

// slide returns the two ends of an update that only moves a row along its range.
func (c Change) slide(w *Watch) (low, high int64, ok bool) {
	if !w.Slides || !c.keeps(w.Used, w.Own.Range.Name) {
		return 0, 0, false
	}
	before, knewBefore := w.Own.Range.Family.Ordinal(c.Old[w.Own.Range.Name])
	after, knowAfter := w.Own.Range.Family.Ordinal(c.New[w.Own.Range.Name])
	return min(before, after), max(before, after), knewBefore && knowAfter && before != after
}

// Saving is how many results a change leaves alone thanks to lookups.
type Saving byte

const (
	// SavesNothing means that the stream alone would have dropped the same.
	SavesNothing Saving = iota
	// SavesOne is for the result that shows the row.
	SavesOne
	// SavesMany is for a whole group of results, or all under the watch.
	SavesMany
)

// Saving compares a change as it was streamed with what lookups made of it.
func (w *Watch) Saving(streamed, completed Change, found Findings) Saving {
	_, _, slid := streamed.slide(w)
	_, _, slides := completed.slide(w)
	departs := func(c Change) bool {
		_, known := appendColumns(nil, w.Own.columns(), Tuple{c.Old})
		return c.Old != nil && !known
	}
	switch {
	case streamed.Ignorable(w):
		return SavesNothing
	case completed.Ignorable(w) && w.Pinned:
		return SavesOne
	case w.Rise != nil && !completed.Ignorable(w) && completed.keeps(w.Used, w.Rise.Column.Name):
		return SavesMany
	case completed.Ignorable(w), slides && !slid, completed.stays(w) && !streamed.stays(w), found.Old.narrows(), found.New.narrows(),
		(len(w.Key) == 0 || w.Offset) && departs(streamed) && !departs(completed):
		return SavesMany
	}
	return SavesNothing
}

func (f Finding) narrows() bool { return f.Joined || f.Ranked && f.Rank > 0 }

func (s *Selection) columns() []Column {
	if s.Range == nil {
		return s.Equal
	}
	return append(slices.Clip(s.Equal), *s.Range)
}

// JoinedColumns returns the columns that are needed of the rows of a join, which
// is counted from one.
func (w *Watch) JoinedColumns(join int) (names []string) {
	columns := slices.Clone(w.Joined.columns())
	for _, j := range w.Joins {
		columns = append(columns, j.From)
	}
	for _, column := range columns {
		if column.Join == join {
			names = append(names, column.Name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}
