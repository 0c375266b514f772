// Package ordered keeps a shard's keys in order, in a B+tree of sealed pages.
//
// The tree serves scans alone; a get goes straight through the hash table, which
// is also the page table that says where each page's current record is. So a
// page that opens is current, and lists all the keys of its range.
//
// The tree holds every key that has an item, and perhaps some that no longer do.
// A key is added before its item, and Prune removes it some time after, so
// eviction never has to open a record or write a page. Each change to the tree
// is one small mutation, of three pages at most, that leaves it whole.
package ordered

import (
	"bytes"

	"github.com/cloakroom/cloakroom/internal/cache/journal"
	"github.com/cloakroom/cloakroom/internal/cache/region"
)

// Name identifies a page. Zero is none.
type Name uint32

// Pages is where the tree keeps its pages. After an error, the caller of the
// tree rolls the journal back.
type Pages interface {
	// Read appends a page to dst.
	Read(dst []byte, name Name) ([]byte, error)
	// Begin makes room for one mutation, which Commit ends.
	Begin() error
	Create(content []byte) (Name, error)
	Replace(name Name, content []byte) error
	Delete(name Name) error
	Commit()
}

type state struct {
	root Name
	keys int64
}

// cursor needs no journal, as any value will do.
type cursor struct {
	length uint8
	key    [255]byte
}

// Tree is one shard's tree. The shard's lock guards it.
type Tree struct {
	state   *state
	pruneAt *cursor
	pages   Pages
	journal *journal.Journal
	buffers [3][maxPageSize]byte
}

// New carves a tree, which is empty in zeroed memory.
func New(trusted *region.Trusted, pages Pages, j *journal.Journal) *Tree {
	return &Tree{state: region.New[state](trusted), pruneAt: region.New[cursor](trusted), pages: pages, journal: j}
}

// Reset forgets all pages, which the caller has freed.
func (t *Tree) Reset() { *t.state = state{} }

// Len returns the number of keys.
func (t *Tree) Len() int64 { return t.state.keys }

// named is a page with its name.
type named struct {
	name Name
	page
}

func (t *Tree) load(buffer int, name Name) (named, error) {
	content, err := t.pages.Read(t.buffers[buffer][:0], name)
	return named{name, content}, err
}

// mutate runs the steps as one mutation that adds so many keys.
func (t *Tree) mutate(keys int, steps func() error) error {
	if err := t.pages.Begin(); err != nil {
		return err
	}
	journal.Save(t.journal, t.state)
	t.state.keys += int64(keys)
	if err := steps(); err != nil {
		return err
	}
	t.pages.Commit()
	return nil
}

// Insert adds a key, unless it is there.
func (t *Tree) Insert(key []byte) error {
	if t.state.root == 0 {
		if err := t.mutate(0, func() (err error) {
			t.state.root, err = t.pages.Create(page{leafPage})
			return err
		}); err != nil {
			return err
		}
	}
	var parent named
	for depth, name := 0, t.state.root; ; {
		current, err := t.load(depth%2, name)
		if err != nil {
			return err
		}
		at, matched, found := current.search(key)
		switch {
		case found && current.isLeaf():
			return nil
		case len(current.page) > splitAbove:
			// Splitting on the way down means that the parent always has room.
			if err := t.split(parent, current); err != nil {
				return err
			}
			parent, depth, name = named{}, 0, t.state.root
		case current.isLeaf():
			return t.mutate(1, func() error {
				return t.pages.Replace(name, current.with(t.buffers[2][:], at, matched, key, 0))
			})
		default:
			parent, depth, name = current, depth+1, current.childBefore(at)
		}
	}
}

// leafFor returns the leaf whose range has key, and the key at which the next
// leaf's range starts, which is nil for the last.
func (t *Tree) leafFor(key []byte) (leaf named, following []byte, err error) {
	for name := t.state.root; ; {
		current, err := t.load(0, name)
		if err != nil || current.isLeaf() {
			return current, following, err
		}
		at, _, _ := current.search(key)
		if at < len(current.page) {
			r := current.read()
			for r.end <= at {
				r.next()
			}
			following = append(following[:0], r.key()...)
		}
		name = current.childBefore(at)
	}
}

// Scan returns up to limit keys from a key on, and where to go on from, which is
// nil at the end. It reads a bounded number of pages, and so may return fewer.
func (t *Tree) Scan(from []byte, limit int) (keys [][]byte, next []byte, err error) {
	if t.state.root == 0 {
		return nil, nil, nil
	}
	next = from
	for range limit {
		var leaf named
		if leaf, next, err = t.leafFor(next); err != nil {
			return nil, nil, err
		}
		for r := leaf.read(); r.next(); {
			if bytes.Compare(r.key(), from) < 0 {
				continue
			}
			if len(keys) == limit {
				return keys, bytes.Clone(r.key()), nil
			}
			keys = append(keys, bytes.Clone(r.key()))
		}
		if next == nil {
			break
		}
	}
	return keys, next, nil
}
