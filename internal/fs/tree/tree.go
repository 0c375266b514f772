// Package tree is a copy-on-write B+tree of strings, and its cache.
//
// A branch holds the spans of its children. A span authenticates what it names,
// so the root's span vouches for the whole tree, absent keys included.
//
// The cache follows Iris. Nodes come in from the top, each through its verified
// parent, and leave from the bottom; dirty ones are written bottom-up, a shared
// path once. One mutex guards it all, and is never held across I/O: a
// transaction that lacks a node pins what it has, lets go, fetches, and runs again.
package tree

import (
	"container/list"
	"sync"

	"github.com/cloakroom/cloakroom/internal/fs/pack"
)

// maxDirty bounds the nodes that one flush writes, and so its time under the lock.
const maxDirty = 1024

// Pages is where nodes are kept. Write and Free are called under the tree's
// lock, and must not wait.
type Pages interface {
	Reader
	Write(node []byte) pack.Span
	Free(pack.Span)
}

// Tree may be shared by goroutines.
type Tree struct {
	pages Pages
	limit int

	mu       sync.Mutex
	unpinned sync.Cond
	root     *node
	clock    list.List // every cached node
	cost     int
	dirty    int
	fetching int // transactions that hold pins
	scratch  []byte
}

// Open reads the root node only. The zero span is the empty tree.
func Open(pages Pages, root pack.Span, cacheSize int64) (*Tree, error) {
	n, err := load(pages, root)
	if err != nil {
		return nil, err
	}
	t := &Tree{pages: pages, limit: int(cacheSize), root: n}
	t.unpinned.L = &t.mu
	t.enter(n)
	return t, nil
}

// Size returns the bytes that the cache holds.
func (t *Tree) Size() int64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return int64(t.cost)
}

// Do runs a transaction, alone and all or nothing. It may run body many times,
// so body must leave its effects to Put, Delete and Then.
func (t *Tree) Do(body func(*Tx) error) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	for t.cost > t.limit && t.fetching > 0 && !t.evict() {
		t.unpinned.Wait()
	}
	tx := &Tx{tree: t}
	defer t.finish(tx)
	for {
		tx.reset()
		err := body(tx)
		switch {
		case tx.err != nil:
			return tx.err
		case len(tx.misses) > 0:
			t.fetch(tx)
		case err != nil:
			return err
		default:
			t.apply(tx.writes)
			for _, effect := range tx.effects {
				effect()
			}
			return nil
		}
	}
}

func (t *Tree) finish(tx *Tx) {
	if tx.pinned != nil {
		for n := range tx.pinned {
			n.pins--
		}
		t.fetching--
		t.unpinned.Broadcast()
	}
	if t.dirty > min(maxDirty, t.limit/(4*nodeBytes)+int(t.root.level)) {
		t.flush(t.root)
	}
	t.evict()
}

// Flush writes the dirty nodes and returns the root's span. It is for use in Then.
func (tx *Tx) Flush() pack.Span {
	tx.tree.flush(tx.tree.root)
	return tx.tree.root.span
}

func (t *Tree) flush(n *node) {
	if !n.dirty {
		return
	}
	for i := range n.entries {
		if e := &n.entries[i]; e.child != nil && e.child.dirty {
			t.flush(e.child)
			e.value = e.child.span.Encode()
		}
	}
	t.scratch = n.encode(t.scratch[:0])
	n.span, n.dirty = t.pages.Write(t.scratch), false
	t.dirty--
}
