package tree

import (
	"slices"
	"sync"

	"github.com/cloakroom/cloakroom/internal/fs/pack"
)

const parallelLoads = 16

// miss is a node that a transaction lacked on its way to key.
type miss struct {
	key, span string
	node      *node
	err       error
}

// fetch loads what tx lacked, without the lock.
func (t *Tree) fetch(tx *Tx) {
	if tx.pinned == nil {
		tx.pinned, tx.failed = map[*node]bool{}, map[string]error{}
		t.fetching++
	}
	for _, n := range tx.visited {
		tx.pin(n)
	}
	t.mu.Unlock()
	for batch := range slices.Chunk(tx.misses, parallelLoads) {
		var loads sync.WaitGroup
		for i := range batch {
			loads.Go(func() {
				span, _ := pack.DecodeSpan(batch[i].span) // decode checked it
				batch[i].node, batch[i].err = load(t.pages, span)
			})
		}
		loads.Wait()
	}
	t.mu.Lock()
	for _, m := range tx.misses {
		if m.err == nil {
			m.err = t.attach(tx, m)
		}
		// This counts only if the next run needs the same span: the node may
		// have been rewritten meanwhile, and its old pack rightly deleted.
		if m.err != nil {
			tx.failed[m.span] = m.err
		}
	}
}

// attach looks for the node's place anew, since the tree may have changed.
func (t *Tree) attach(tx *Tx, m miss) error {
	n := t.root
	for n.level > 0 {
		e := &n.entries[n.route(m.key)]
		if e.child == nil {
			if e.value != m.span {
				break
			}
			if m.node.level != n.level-1 {
				return errMalformed
			}
			e.child, m.node.parent = m.node, n
			t.enter(m.node)
		}
		n = e.child
	}
	tx.pin(n)
	return nil
}

func (tx *Tx) pin(n *node) {
	if !tx.pinned[n] {
		tx.pinned[n] = true
		n.pins++
	}
}

func (t *Tree) enter(n *node) {
	n.place = t.clock.PushBack(n)
	t.cost += n.cost
}

func (t *Tree) leave(n *node) {
	t.clock.Remove(n.place)
	t.cost -= n.cost
	n.place = nil
	if n.dirty {
		t.dirty--
	}
}

// evict drops clean nodes that have no cached child, sparing those used since
// the clock last came by. It reports whether the cache is within its limit.
func (t *Tree) evict() bool {
	for steps := 2 * t.clock.Len(); t.cost > t.limit && steps > 0; steps-- {
		n := t.clock.Front().Value.(*node)
		if n.used || n.dirty || n.pins > 0 || n == t.root ||
			n.level > 0 && slices.ContainsFunc(n.entries, func(e entry) bool { return e.child != nil }) {
			n.used = false
			t.clock.MoveToBack(n.place)
			continue
		}
		n.parent.entries[n.indexInParent()].child = nil
		t.leave(n)
		steps = 2*t.clock.Len() + 1 // its parent may be free to go now
	}
	return t.cost <= t.limit
}
