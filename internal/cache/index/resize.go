package index

import "github.com/cloakroom/cloakroom/internal/cache/journal"

const (
	// With fewer buckets, an entry's two could well both be full.
	minBuckets = 16
	// Entries to a bucket, on average. Buckets that wait for their split hold
	// twice as many as the others, so more would send many to their second.
	growAbove   = 13
	shrinkBelow = 6
)

// Crowded reports whether the table should Split before it takes another entry.
func (t *Table) Crowded() bool {
	return t.state.entries >= int64(t.state.buckets)*growAbove && t.state.buckets < t.maxBuckets
}

// Sparse reports whether the table should Merge.
func (t *Table) Sparse() bool {
	return t.state.entries < int64(t.state.buckets)*shrinkBelow && t.state.buckets > minBuckets
}

// Split adds a bucket, for which the arena must have room.
func (t *Table) Split() error {
	added := t.state.buckets
	return t.resize(added+1, bucketAmong(added, added), added)
}

// Merge removes the last bucket or, if its entries do not fit the bucket that it
// was split from, takes a step towards that.
func (t *Table) Merge() error {
	last := t.state.buckets - 1
	pair := [2]uint32{last, bucketAmong(last, last)}
	var used [2]int
	for i, number := range pair {
		b, err := asBucket(t.tree.Peek(number))
		if err != nil {
			return err
		}
		used[i] = b.used()
	}
	switch {
	case used[0]+used[1] <= bucketSlots:
		return t.resize(last, pair[0], pair[1])
	case used[0] > used[1]:
		return t.displaceFrom(pair[0])
	default:
		return t.displaceFrom(pair[1])
	}
}

// resize sets the number of buckets, and moves the entries that this sends from
// one bucket to the other.
func (t *Table) resize(buckets, from, to uint32) error {
	source, err := asBucket(t.tree.Edit(from))
	if err != nil {
		return err
	}
	target, err := asBucket(t.tree.Edit(to))
	if err != nil {
		return err
	}
	journal.Save(t.journal, t.state)
	t.state.buckets = buckets
	for slot := range bucketSlots {
		if e := source.entry(slot); e.ref != 0 && t.bucketOf(e.hash, e.second) == to {
			target.add(e)
			source.set(slot, entry{})
		}
	}
	return nil
}
