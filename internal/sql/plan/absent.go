package plan

import (
	"math"
	"slices"

	"github.com/cloakroom/cloakroom/internal/sql/canon"
	"github.com/cloakroom/cloakroom/internal/sql/clue"
)

// Rise is the paper's scenario D, for a query whose conditions are all hidden. A row
// that only moves away from a bound stays in the results that have it, so it drops
// only those that lack it. Tags cannot say "unless", so a result carries the gaps
// between its keys, as ranges.
type Rise struct {
	// Column is used once, in a comparison with a parameter.
	Column Column
	// Upper is set if that bounds it from above.
	Upper bool
	// Key is the primary key.
	Key Column
}

// gapTags match every key that is not in the result.
func (t Tagger) gapTags(read *Read, rows [][]canon.Value, room int) (tags []clue.Tag) {
	anyChange := []clue.Tag{t.sum(subject(read.ID, tagChanged))}
	var keys []int64
	for _, row := range rows {
		if read.Key[0] >= len(row) {
			return anyChange
		}
		key, ok := read.Watch.Rise.Key.Family.Ordinal(row[read.Key[0]])
		if !ok {
			return anyChange
		}
		keys = append(keys, key)
	}
	slices.Sort(keys)
	absent, from := t.axis(subject(read.ID, tagAbsent), ofValue), int64(math.MinInt64)
	for _, key := range keys {
		if key > from {
			tags = absent.appendRange(tags, from, key-1)
		}
		if len(tags) > room || key == math.MaxInt64 {
			return anyChange
		}
		from = key + 1
	}
	if tags = absent.appendRange(tags, from, math.MaxInt64); len(tags) > room {
		return anyChange
	}
	return tags
}

// addRise adds all the clues of an update that can only bring its row into results.
func (u *update) addRise(change Change) (ok bool) {
	r := u.watch.Rise
	if r == nil || !change.keeps(u.watch.Used, r.Column.Name) {
		return false
	}
	before, knewBefore := r.Column.Family.Ordinal(change.Old[r.Column.Name])
	after, knowAfter := r.Column.Family.Ordinal(change.New[r.Column.Name])
	key, knowKey := r.Key.Family.Ordinal(change.New[r.Key.Name])
	if !knewBefore || !knowAfter || !knowKey || (after < before) != r.Upper {
		return false
	}
	u.tags = u.axis(subject(u.id, tagAbsent), ofValue).appendPoint(u.tags, key, 64)
	return true
}
