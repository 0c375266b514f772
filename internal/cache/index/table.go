// Package index maps key hashes to records, in a hash table whose buckets are
// the leaves of the Merkle tree. A bucket that verifies is complete and current,
// so it proves a miss as well as it finds a hit.
//
//	bucket: | 20 hashes (4 each) | 20 refs (8 each) |
//
// An entry lies in its first bucket or, if that was full, in a second one. The
// table grows and shrinks by linear hashing, one bucket at a time, and needs no
// key for that, as the entries hold enough of the hash.
//
// Changes are journalled, and the caller commits them. Errors from the tree are
// passed on as they are.
package index

import (
	"errors"
	"math/bits"
	"slices"
	"sync/atomic"
	"unsafe"

	"github.com/cloakroom/cloakroom/internal/cache/heap"
	"github.com/cloakroom/cloakroom/internal/cache/journal"
	"github.com/cloakroom/cloakroom/internal/cache/merkle"
	"github.com/cloakroom/cloakroom/internal/cache/region"
)

// ErrFull means that an entry has no place. At the table's load, that takes some
// forty full buckets in a row, or a table that was not allowed to grow.
var ErrFull = errors.New("the index is full")

type state struct {
	buckets uint32
	entries int64
}

// Table is one shard's table. The shard's lock guards it.
type Table struct {
	state      *state
	tree       *merkle.Tree
	journal    *journal.Journal
	maxBuckets uint32
}

// New carves a table. A new one needs a Reset.
func New(trusted *region.Trusted, tree *merkle.Tree, maxBuckets int, j *journal.Journal) *Table {
	return &Table{state: region.New[state](trusted), tree: tree, journal: j, maxBuckets: uint32(maxBuckets)}
}

// Reset empties the table.
func (t *Table) Reset() {
	t.tree.Reset()
	*t.state = state{buckets: minBuckets}
}

// Len returns the number of entries.
func (t *Table) Len() int64 { return t.state.entries }

// Buckets returns the number of buckets.
func (t *Table) Buckets() uint32 { return t.state.buckets }

func bucketAmong(buckets, position uint32) uint32 {
	mask := uint32(1)<<bits.Len32(buckets-1) - 1
	if position&mask >= buckets {
		mask >>= 1
	}
	return position & mask
}

// bucketOf returns a hash's first or second bucket.
func (t *Table) bucketOf(hash uint32, second bool) uint32 {
	return bucketAmong(t.state.buckets, position(hash, second))
}

func asBucket(leaf *merkle.Leaf, err error) (*bucket, error) {
	return (*bucket)(unsafe.Pointer(leaf)), err
}

// likelyBucket needs no lock: an outdated size only makes it name the wrong bucket.
func (t *Table) likelyBucket(hash uint32) uint32 {
	return bucketAmong(min(max(atomic.LoadUint32(&t.state.buckets), 1), t.maxBuckets), hash)
}

// Prefetch starts the memory loads for a Find. It needs no lock.
func (t *Table) Prefetch(hash uint32) { t.tree.Prefetch(t.likelyBucket(hash)) }

// Guess returns what may be the ref for a hash, or anything at all. It needs no lock.
func (t *Table) Guess(hash uint32) heap.Ref {
	var unverified merkle.Leaf
	t.tree.Glimpse(t.likelyBucket(hash), &unverified)
	b := (*bucket)(unsafe.Pointer(&unverified))
	if slot := slices.Index(b.hashes[:], hash); slot >= 0 {
		return b.entry(slot).ref
	}
	return 0
}

// Find offers the records with this hash to matches, which must not use the
// table, and returns the one that it accepts, or zero.
func (t *Table) Find(hash uint32, matches func(heap.Ref) (bool, error)) (heap.Ref, error) {
	for _, second := range [2]bool{false, true} {
		b, err := asBucket(t.tree.Read(t.bucketOf(hash, second)))
		if err != nil {
			return 0, err
		}
		for i, candidate := range &b.hashes {
			if candidate != hash {
				continue
			}
			if e := b.entry(i); e.ref != 0 && e.second == second {
				if ok, err := matches(e.ref); ok || err != nil {
					return e.ref, err
				}
			}
		}
	}
	return 0, nil
}

// Has reports whether any entry has this hash.
func (t *Table) Has(hash uint32) (bool, error) {
	e, _, err := t.locate(hash, 0)
	return e.ref != 0, err
}

// locate finds the entry for the record at a place, or at any if that is zero.
// Its ref is zero if there is none.
func (t *Table) locate(hash uint32, place heap.Ref) (e entry, slot int, err error) {
	for _, second := range [2]bool{false, true} {
		b, err := asBucket(t.tree.Peek(t.bucketOf(hash, second)))
		if err != nil {
			return entry{}, 0, err
		}
		for i, candidate := range &b.hashes {
			if candidate == hash && b.refs[i] != 0 && (place == 0 || b.entry(i).ref.SamePlace(place)) {
				return b.entry(i), i, nil
			}
		}
	}
	return entry{}, 0, nil
}

// Lookup returns the ref of the live record with this hash and place, or zero.
func (t *Table) Lookup(hash uint32, place heap.Ref) (heap.Ref, error) {
	e, _, err := t.locate(hash, place)
	return e.ref, err
}

// Change makes the entry for one record point to another. With from zero it adds
// an entry, and with to zero it removes one.
func (t *Table) Change(hash uint32, from, to heap.Ref) error {
	if from == 0 {
		return t.insert(hash, to)
	}
	e, slot, err := t.locate(hash, from)
	if err != nil {
		return err
	}
	if e.ref == 0 {
		panic("index: no entry to change")
	}
	b, err := asBucket(t.tree.Edit(t.bucketOf(hash, e.second)))
	if err != nil {
		return err
	}
	if e.ref = to; to == 0 {
		e = entry{}
		t.count(-1)
	}
	b.set(slot, e)
	return nil
}

func (t *Table) count(change int64) {
	journal.Save(t.journal, t.state)
	t.state.entries += change
}

// Visit shows the entries of one bucket to visit, which must not use the table.
func (t *Table) Visit(number uint32, visit func(hash uint32, ref heap.Ref)) error {
	b, err := asBucket(t.tree.Peek(number))
	if err != nil {
		return err
	}
	for i := range bucketSlots {
		if e := b.entry(i); e.ref != 0 {
			visit(e.hash, e.ref)
		}
	}
	return nil
}

// SetLen corrects the count of entries after buckets were lost.
func (t *Table) SetLen(entries int64) { t.state.entries = entries }
