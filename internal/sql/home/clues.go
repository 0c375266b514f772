package home

import (
	"context"
	"slices"

	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

// maxRoundTags bounds a round's work. Past it, watches are dropped whole.
const maxRoundTags = 4 * clue.MaxBatchTags

// updateClues returns the tags for commits that are visible. They are sorted, so
// that their order tells the edge nothing. A watch that is added from now on needs
// none of them, since all its results will be read later.
func (f *follower) updateClues(ctx context.Context, commits []*commit) (tags []clue.Tag) {
	e := f.epoch.Load()
	byTable := map[uint32]tableChanges{}
	for _, c := range commits {
		for table, changes := range c.tables {
			all := byTable[table]
			byTable[table] = tableChanges{rows: append(all.rows, changes.rows...), whole: all.whole || changes.whole}
		}
	}
	for table, changes := range byTable {
		for _, w := range e.watchesOf(table) {
			if !changes.whole && f.onlyUnreferencedInserts(ctx, w.Referrer, changes.rows) {
				continue
			}
			for _, change := range changes.rows {
				if len(tags) < maxRoundTags {
					tags = e.tagger.AppendUpdateTags(tags, w.id, &w.Watch, change)
				}
			}
			if changes.whole || len(tags) >= maxRoundTags {
				tags = append(tags, e.tagger.All(w.id))
			}
		}
	}
	slices.Sort(tags)
	return slices.Compact(tags)
}

// onlyUnreferencedInserts asks the database rather than trust the foreign key,
// which session_replication_role lets a loader break.
func (f *follower) onlyUnreferencedInserts(ctx context.Context, referrer *plan.Referrer, changes []plan.Change) bool {
	if referrer == nil {
		return false
	}
	var keys []string
	for _, change := range changes {
		key, known := change.New[referrer.Column]
		if change.Old != nil || !known || key.Null {
			return false
		}
		keys = append(keys, string(key.Data))
	}
	var referenced bool
	err := f.conn.QueryRow(ctx, referrer.Query, keys).Scan(&referenced)
	return err == nil && !referenced
}
