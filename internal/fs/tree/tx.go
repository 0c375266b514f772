package tree

import (
	"errors"
	"slices"

	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

type write struct {
	key, value string
	remove     bool
}

// Tx reads the tree as it was before the transaction's own writes. When a node
// is not at hand, reads find nothing, and Do disregards the whole run.
type Tx struct {
	tree    *Tree
	writes  []write
	effects []func()
	visited []*node
	misses  []miss
	err     error

	pinned map[*node]bool
	failed map[string]error // by span
}

func (tx *Tx) reset() {
	tx.writes, tx.effects, tx.visited, tx.misses = tx.writes[:0], tx.effects[:0], tx.visited[:0], nil
}

// descend returns the leaf for key, or nil, and the least key of the next leaf.
func (tx *Tx) descend(key string) (leaf *node, next string) {
	n := tx.tree.root
	for n.level > 0 {
		i := n.route(key)
		if i+1 < len(n.entries) {
			next = n.entries[i+1].key
		}
		e := &n.entries[i]
		if e.child == nil {
			tx.visited = append(tx.visited, n)
			if err := tx.failed[e.value]; err != nil {
				tx.err = err
			} else if !slices.ContainsFunc(tx.misses, func(m miss) bool { return m.span == e.value }) {
				tx.misses = append(tx.misses, miss{key: key, span: e.value})
			}
			return nil, next
		}
		n = e.child
	}
	if n.used = true; len(tx.visited) == 0 || tx.visited[len(tx.visited)-1] != n {
		tx.visited = append(tx.visited, n)
	}
	return n, next
}

// Get returns the value under key.
func (tx *Tx) Get(key string) (value string, found bool) {
	if leaf, _ := tx.descend(key); leaf != nil {
		if i, found := leaf.find(key); found {
			return leaf.entries[i].value, true
		}
	}
	return "", false
}

// Damaged tells whether the way to key is, without failing the transaction.
func (tx *Tx) Damaged(key string) bool {
	if tx.err != nil {
		return false
	}
	tx.descend(key)
	if !errors.Is(tx.err, integrity.ErrTampered) {
		return false
	}
	tx.err = nil
	return true
}

// Scan visits the rows from one key up to another, until visit returns false.
func (tx *Tx) Scan(from, to string, visit func(key, value string) bool) {
	for from < to {
		leaf, next := tx.descend(from)
		if leaf == nil {
			return
		}
		first, _ := leaf.find(from)
		for _, e := range leaf.entries[first:] {
			if e.key >= to || !visit(e.key, e.value) {
				return
			}
		}
		if from = next; next == "" {
			return
		}
	}
}

// Relocate has those nodes on the way to key written anew that lie in a pack
// which is to go. It returns the least key of the next leaf, or "" after the
// last, and does so also if this leaf is damaged.
func (tx *Tx) Relocate(key string, goes func(pack.ID) bool) (next string) {
	leaf, next := tx.descend(key)
	tx.Then(func() {
		for n := leaf; n != nil && n.place != nil; n = n.parent {
			if !n.dirty && goes(n.span.Pack) {
				tx.tree.markDirty(n)
			}
		}
	})
	return next
}

// Put sets a row.
func (tx *Tx) Put(key, value string) {
	tx.descend(key)
	tx.writes = append(tx.writes, write{key: key, value: value})
}

// Delete removes a row, if it is there.
func (tx *Tx) Delete(key string) {
	tx.descend(key)
	tx.writes = append(tx.writes, write{key: key, remove: true})
}

// Then runs effect once the writes are applied, still under the lock.
func (tx *Tx) Then(effect func()) { tx.effects = append(tx.effects, effect) }

// Complete tells whether every read so far has found its leaf.
func (tx *Tx) Complete() bool { return tx.err == nil && len(tx.misses) == 0 }
