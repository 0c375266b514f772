// Package merkle keeps an array of small leaves in the arena, and proves that
// each one read is the last one written. It follows "Aria: Tolerating Skewed
// Workloads in Secure In-memory Key-value Stores".
//
// The tree is flat: each level is an array, so a node's parent and place are
// computed, never read from the arena. Nodes are signed, not encrypted:
//
//	leaf:  | LeafSize bytes                    | GMAC |
//	inner: | the version of each child (8 each) | GMAC |
//
// A node's GMAC has its version and place as the nonce. Its parent holds that
// version, and the top levels never leave trusted memory. Version zero stands
// for a node of zeros, which is not stored: a new tree needs no set-up.
//
// Nodes are read and changed only in the Secure Cache, in trusted memory. The
// invariant: a node's true content is its pinned or cached copy if there is
// one, and else what verifies under the version in its parent's true content.
// Every single write in this package keeps that so, and thus a process can die
// between any two.
package merkle

import (
	"fmt"
	"unsafe"

	"github.com/cloakroom/cloakroom/internal/cache/journal"
	"github.com/cloakroom/cloakroom/internal/cache/region"
	"github.com/cloakroom/cloakroom/internal/integrity"
	"github.com/cloakroom/cloakroom/internal/seal"
)

const (
	// LeafSize is the content of a leaf, in bytes.
	LeafSize = 240
	// StoredLeafSize is what a leaf takes in the arena: four cache lines.
	StoredLeafSize = LeafSize + seal.TagSize
	// MaxLeaves is what fits beside the level in a nonce.
	MaxLeaves = 1 << levelShift

	levelShift = 27
)

// Leaf is the content of a leaf, aligned for any integer.
type Leaf [LeafSize / 8]uint64

// Stats counts what the Secure Cache did with leaves.
type Stats struct{ Hits, Misses, WriteBacks uint64 }

type state struct {
	versions seal.Versions
	stats    Stats
	swap     swapControl
}

// Tree is one shard's tree. The shard's lock guards it.
type Tree struct {
	state     *state
	levels    []level // leaves first
	arena     region.Arena
	sealer    *seal.Sealer
	journal   *journal.Journal
	tuning    Tuning
	arityBits uint
}

// DamageError names a node that failed verification.
type DamageError struct {
	level  int
	index  uint32
	offset int64
}

func (e *DamageError) Error() string {
	if e.IsLeaf() {
		return fmt.Sprintf("%v: bucket %d at arena offset %d", integrity.ErrTampered, e.index, e.offset)
	}
	return fmt.Sprintf("%v: tree node %d of level %d at arena offset %d", integrity.ErrTampered, e.index, e.level, e.offset)
}

func (e *DamageError) Unwrap() error { return integrity.ErrTampered }

// IsLeaf tells a leaf from an inner node, which takes other leaves with it.
func (e *DamageError) IsLeaf() bool { return e.level == 0 }

// Prefetch starts the memory loads that a Read of the leaf may need.
func (t *Tree) Prefetch(leaf uint32) {
	leaves, parents := &t.levels[0], &t.levels[1]
	region.Prefetch(unsafe.Pointer(&leaves.sets[leaves.home(leaf)]), 1)
	t.arena.Prefetch(leaves.offsetOf(leaf), StoredLeafSize)
	if int(leaf) < len(parents.pinned) {
		region.Prefetch(unsafe.Pointer(&parents.pinned[leaf]), 1)
	}
}

// Glimpse copies a leaf with no lock and no check. The copy may hold anything.
func (t *Tree) Glimpse(leaf uint32, unverified *Leaf) {
	leaves := &t.levels[0]
	if found, ok := leaves.findIn(leaves.home(leaf), leaf); ok {
		*unverified = *leaves.leaf(found)
	} else {
		t.arena.Read(unsafe.Slice((*byte)(unsafe.Pointer(unverified)), LeafSize), leaves.offsetOf(leaf))
	}
}

// Read returns a leaf that a request asked for. Like all that this package
// returns, it is valid until the next call. Errors are of type *DamageError.
func (t *Tree) Read(leaf uint32) (*Leaf, error) {
	leaves := &t.levels[0]
	found, hit := leaves.find(leaf)
	t.observe(hit)
	if hit {
		node := unsafe.Pointer(&leaves.node(found)[0])
		region.Prefetch(node, LeafSize)
		return (*Leaf)(node), nil
	}
	found, err := t.swapIn(0, leaf, t.admits(leaf))
	if err != nil {
		return nil, err
	}
	return leaves.leaf(found), nil
}

// Peek is Read for housekeeping: it displaces nothing that requests need.
func (t *Tree) Peek(leaf uint32) (*Leaf, error) {
	found, err := t.load(0, leaf, false)
	if err != nil {
		return nil, err
	}
	return t.levels[0].leaf(found), nil
}

// Edit returns a leaf to change. It stays valid until the journal commits. One
// mutation may edit up to MaxEdits leaves.
func (t *Tree) Edit(leaf uint32) (*Leaf, error) {
	found, err := t.load(0, leaf, false)
	if err != nil {
		return nil, err
	}
	leaves := &t.levels[0]
	leaves.markDirty(found)
	content := leaves.leaf(found)
	journal.Save(t.journal, content)
	return content, nil
}

// Drop gives up a damaged node: it and all below it read as zeros from now on,
// except for nodes in the Secure Cache, which are still true.
func (t *Tree) Drop(damage *DamageError) error {
	version, err := t.versionOf(damage.level, damage.index, true)
	if err != nil {
		return err
	}
	for below := range damage.level {
		t.levels[below].markDirtyUnder(damage.index, t.arityBits*uint(damage.level-below))
	}
	*version = 0
	return nil
}

// Reset makes every leaf zero. Versions go on rising, so nothing old verifies.
func (t *Tree) Reset() {
	for i := range t.levels {
		clear(t.levels[i].sets)
		clear(t.levels[i].pinned)
	}
	t.state.swap = swapControl{}
}

// BeginRun signs from now on under the subkey of a later run.
func (t *Tree) BeginRun(number int) { t.state.versions.BeginRun(number) }

// Stats returns the counters, which the caller may reset.
func (t *Tree) Stats() *Stats { return &t.state.stats }
