package home

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

// withOldRows fills in what the stream left out of a table's changes. A row's first
// old version is looked up, and each later one is the new version before it.
func (l *lookups) withOldRows(ctx context.Context, source plan.Source, changes []plan.Change, columns []string) []plan.Change {
	probes := equalTo(source.Key...)
	if len(probes) == 0 {
		return changes
	}
	var (
		keys [][]string
		seen = map[string]bool{}
		// names has those of the old and the new version of each change.
		names = make([][2]string, len(changes))
	)
	for i, change := range changes {
		for side, row := range []plan.Row{change.Old, change.New} {
			if row == nil {
				continue
			}
			key, ok := keyOf(row, probes)
			if !ok {
				return changes
			}
			name := strings.Join(key, "\x00")
			if side == 0 && !seen[name] && lacksAny(row, columns) {
				keys = append(keys, key)
			}
			names[i][side], seen[name] = name, true
		}
	}
	latest := map[string]plan.Row{}
	found, _ := l.rows(ctx, source, probes, keys, columns, 1) // what is not found stays unknown
	for i, rows := range found {
		if len(rows) == 1 {
			latest[strings.Join(keys[i], "\x00")] = rows[0]
		}
	}
	completed := slices.Clone(changes)
	for i := range completed {
		change := &completed[i]
		if change.Old != nil {
			change.Old = maps.Clone(change.Old)
			maps.Copy(change.Old, latest[names[i][0]])
			delete(latest, names[i][0])
		}
		if change.New != nil {
			change.New = withKeptValues(*change)
			latest[names[i][1]] = change.New
		}
	}
	return completed
}

func lacksAny(row plan.Row, columns []string) bool {
	return slices.ContainsFunc(columns, func(name string) bool {
		_, known := row[name]
		return !known
	})
}

// withKeptValues returns the new row, with the unchanged values that the old one has.
func withKeptValues(change plan.Change) plan.Row {
	if len(change.Kept) == 0 {
		return change.New
	}
	row := maps.Clone(change.New)
	for _, name := range change.Kept {
		if value, known := change.Old[name]; known {
			row[name] = value
		}
	}
	return row
}
