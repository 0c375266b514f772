package home

import (
	"context"
	"slices"

	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

// maxRanked bounds the versions for which a round counts rows, under one watch.
const maxRanked = 64

// findRanks counts the rows that came before each version all through the round:
// those of the old snapshot, less any that may have left. A page that ends within
// that many rows never held the version, nor was it moved by it.
func (c *clues) findRanks(ctx context.Context, w *watch, changes []plan.Change, versions []version) {
	if len(versions) > maxRanked {
		return
	}
	before := probe{w.Order.Column, "<"}
	if w.Order.Descending {
		before.operator = ">"
	}
	var (
		probes = append(equalTo(w.Own.Equal...), before)
		keys   [][]string
		ranked []version
	)
	for _, v := range versions {
		if key, ok := keyOf(v.row, probes); ok {
			keys, ranked = append(keys, key), append(ranked, v)
		}
	}
	// Counting on past the limit makes up for the rows that are taken off.
	counts, ok := c.counts(ctx, w.Sources[0], probes, keys, plan.MaxRank+maxRanked)
	if !ok {
		return
	}
	for i, v := range ranked {
		for _, change := range changes {
			if change.Old != nil && change.NeedsFindings(&w.Watch) && w.mayPrecede(change.Old, v.row) {
				counts[i]--
			}
		}
		v.found.Ranked, v.found.Rank = true, int64(max(counts[i], 0))
	}
}

// mayPrecede is false if a row is known to be in another group, or not to be earlier.
func (w *watch) mayPrecede(row, other plan.Row) bool {
	a, knowA := w.Order.Column.Family.Ordinal(row[w.Order.Column.Name])
	b, knowB := w.Order.Column.Family.Ordinal(other[w.Order.Column.Name])
	if knowA && knowB && (a == b || a < b == w.Order.Descending) {
		return false
	}
	group, known := keyOf(row, equalTo(w.Own.Equal...))
	otherGroup, _ := keyOf(other, equalTo(w.Own.Equal...))
	return !known || slices.Equal(group, otherGroup)
}
