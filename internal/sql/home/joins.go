package home

import (
	"context"
	"slices"

	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

// version is one side of a change, and where its findings go.
type version struct {
	row   plan.Row
	found *plan.Finding
}

// partners returns, for each value, every version of every row that has had it in
// the join's column at some time since the last round: those of the old snapshot,
// and those that the stream has shown since. A result may have been read between
// any two commits, so each of them may have met the changed row. A value with too
// many partners is left out, and so are all if something is unknown.
func (c *clues) partners(ctx context.Context, join *plan.Join, values, columns []string) map[string][]plan.Row {
	byValue, keys := map[string][]plan.Row{}, [][]string(nil)
	for _, value := range values {
		if _, listed := byValue[value]; !listed {
			byValue[value], keys = nil, append(keys, []string{value})
		}
	}
	for _, source := range join.Sources {
		if c.streamed[source.OID].whole {
			return nil
		}
		found, ok := c.rows(ctx, source, equalTo(join.To), keys, columns, fanOut(columns))
		if !ok {
			return nil
		}
		for i, rows := range found {
			byValue[keys[i][0]] = append(byValue[keys[i][0]], rows...)
		}
		for _, change := range c.streamed[source.OID].rows {
			value, known := change.New[join.To.Name]
			if change.New != nil && !known {
				return nil
			}
			if rows, wanted := byValue[string(value.Data)]; wanted && known && !value.Null {
				byValue[string(value.Data)] = append(rows, change.New)
			}
		}
	}
	for value, rows := range byValue {
		if len(rows) > maxFanOut {
			delete(byValue, value)
		}
	}
	return byValue
}

// fanOut is one more than is allowed, unless it only matters whether there is a row.
func fanOut(columns []string) int {
	if len(columns) == 0 {
		return 1
	}
	return maxFanOut + 1
}

// findTuples follows a watch's joins from each version.
func (c *clues) findTuples(ctx context.Context, w *watch, versions []version) {
	for _, v := range versions {
		v.found.Joined, v.found.Tuples = true, []plan.Tuple{{v.row}}
	}
	for i := range w.Joins {
		join := &w.Joins[i]
		var values []string
		for _, v := range versions {
			for _, tuple := range v.found.Tuples {
				key, _ := keyOf(tuple[join.From.Join], equalTo(join.From))
				values = append(values, key...)
			}
		}
		partners := c.partners(ctx, join, values, w.JoinedColumns(i+1))
		for _, v := range versions {
			if v.found.Joined {
				v.found.Tuples, v.found.Joined = extend(v.found.Tuples, join.From, partners)
			}
		}
	}
}

func extend(tuples []plan.Tuple, from plan.Column, partners map[string][]plan.Row) (longer []plan.Tuple, ok bool) {
	for _, tuple := range tuples {
		value, known := tuple[from.Join][from.Name]
		if value.Null {
			continue
		}
		rows, found := partners[string(value.Data)]
		if !known || !found || len(longer)+len(rows) > maxFanOut {
			return nil, false
		}
		for _, row := range rows {
			longer = append(longer, append(slices.Clip(tuple), row))
		}
	}
	return longer, true
}

// unreferenced marks the inserts that no row refers to. It asks the database rather
// than trust the foreign key, which session_replication_role lets a loader break.
func (c *clues) unreferenced(ctx context.Context, referrer *plan.Join, changes []plan.Change) map[int]bool {
	inserted, values := map[int]string{}, []string(nil)
	for i, change := range changes {
		if key, ok := keyOf(change.New, equalTo(referrer.From)); ok && change.Old == nil {
			inserted[i], values = key[0], append(values, key[0])
		}
	}
	partners := c.partners(ctx, referrer, values, nil)
	marked := map[int]bool{}
	for i, value := range inserted {
		rows, found := partners[value]
		marked[i] = found && len(rows) == 0
	}
	return marked
}
