package home

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/analysis"
	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

// maxRoundTags bounds a round's work. Past it, watches are dropped whole.
const maxRoundTags = 4 * clue.MaxBatchTags

// clues works out the tags of one round.
type clues struct {
	lookups
	epoch    *epoch
	streamed map[uint32]tableChanges
	tags     []clue.Tag
}

// updateClues returns the tags for commits that are visible. They are sorted, so
// that their order tells the edge nothing. A watch that is added from now on needs
// none of them, since all its results will be read later.
func (f *follower) updateClues(ctx context.Context, commits []*commit, before *past) []clue.Tag {
	c := clues{
		lookups: lookups{home: f.home, past: before, inspector: analysis.NewInspector(f.conn), answers: map[string][][]*string{}},
		epoch:   f.epoch.Load(), streamed: map[uint32]tableChanges{},
	}
	for _, commit := range commits {
		for table, changes := range commit.tables {
			all := c.streamed[table]
			c.streamed[table] = tableChanges{rows: append(all.rows, changes.rows...), whole: all.whole || changes.whole}
		}
	}
	for table, changes := range c.streamed {
		for _, change := range changes.rows {
			if change.New == nil {
				change.New = change.Old
			}
			f.home.Policy.Observe(table, change.New)
		}
		c.addTable(ctx, table, changes)
	}
	slices.Sort(c.tags)
	return slices.Compact(c.tags)
}

func (c *clues) addTable(ctx context.Context, table uint32, changes tableChanges) {
	var looking []*watch
	for _, w := range c.epoch.watchesOf(table) {
		switch {
		case changes.whole:
			c.tags = append(c.tags, c.epoch.tagger.All(w.id, &w.Watch))
		case c.looksFor(w, len(changes.rows)):
			looking = append(looking, w)
		default:
			c.add(ctx, w, changes.rows, make([]plan.Findings, len(changes.rows)))
		}
	}
	if len(looking) == 0 {
		return
	}
	began := time.Now()
	completed := c.complete(ctx, table, changes.rows, looking)
	share := time.Since(began) / time.Duration(len(looking))
	for _, w := range looking {
		began := time.Now()
		found := c.find(ctx, w, completed)
		var savings []plan.Saving
		for i := range completed {
			savings = append(savings, w.Saving(changes.rows[i], completed[i], found[i]))
		}
		w.balance.looked(time.Now(), share+time.Since(began), savings)
		c.add(ctx, w, completed, found)
	}
}

func (c *clues) looksFor(w *watch, changes int) bool {
	return w.looksUp() && c.past.serves(c.epoch, w) && (c.home.Clues == plan.DatabaseClues || w.balance.pays(time.Now(), changes))
}

// complete makes one lookup of old rows for all of a table's watches.
func (c *clues) complete(ctx context.Context, table uint32, changes []plan.Change, watches []*watch) []plan.Change {
	var source plan.Source
	columns := map[string]bool{}
	for _, w := range watches {
		if i := slices.IndexFunc(w.Sources, func(s plan.Source) bool { return s.OID == table }); i >= 0 {
			source = w.Sources[i]
		}
		for _, name := range w.Used {
			columns[name] = true
		}
	}
	return c.withOldRows(ctx, source, changes, slices.Sorted(maps.Keys(columns)))
}

func (c *clues) find(ctx context.Context, w *watch, changes []plan.Change) []plan.Findings {
	found := make([]plan.Findings, len(changes))
	var versions []version
	for i, change := range changes {
		for _, v := range []version{{change.Old, &found[i].Old}, {change.New, &found[i].New}} {
			if v.row != nil && change.NeedsFindings(&w.Watch) {
				versions = append(versions, v)
			}
		}
	}
	if len(w.Joins) > 0 {
		c.findTuples(ctx, w, versions)
	} else if w.Order != nil {
		c.findRanks(ctx, w, changes, versions)
	}
	return found
}

func (c *clues) add(ctx context.Context, w *watch, changes []plan.Change, found []plan.Findings) {
	var unreferenced map[int]bool
	joined := slices.ContainsFunc(found, func(f plan.Findings) bool { return f.New.Joined })
	if w.Referrer != nil && !joined && c.past.serves(c.epoch, w) {
		unreferenced = c.unreferenced(ctx, w.Referrer, changes)
	}
	start := len(c.tags)
	tag := func(terse bool) {
		c.tags = c.tags[:start]
		for i, change := range changes {
			if len(c.tags) >= maxRoundTags {
				c.tags = append(c.tags[:start], c.epoch.tagger.All(w.id, &w.Watch))
				return
			}
			if found[i].Terse = terse; !unreferenced[i] {
				c.tags = c.epoch.tagger.AppendUpdateTags(c.tags, w.id, &w.Watch, change, found[i])
			}
		}
		slices.Sort(c.tags[start:])
		c.tags = c.tags[:start+len(slices.Compact(c.tags[start:]))]
	}
	tag(false)
	if c.home.Clues == plan.Opportunistic && !w.balance.affords(time.Now(), len(c.tags)-start) {
		tag(true)
	}
}
