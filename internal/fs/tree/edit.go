package tree

import (
	"slices"
	"strings"

	"github.com/cloakroom/cloakroom/internal/fs/pack"
)

// unwritten stands in for the span of a new node, at the same cost.
var unwritten = pack.Span{}.Encode()

// apply cannot fail: the transaction has seen the leaf of each write.
func (t *Tree) apply(writes []write) {
	var shrunk []*node
	for _, w := range writes {
		leaf := t.root
		for leaf.level > 0 {
			leaf = leaf.entries[leaf.route(w.key)].child
		}
		i, found := leaf.find(w.key)
		switch {
		case w.remove && found:
			t.splice(leaf, i, i+1)
			if len(shrunk) == 0 || shrunk[len(shrunk)-1] != leaf {
				shrunk = append(shrunk, leaf)
			}
		case w.remove:
		case found:
			t.splice(leaf, i, i+1, entry{key: w.key, value: w.value})
		default:
			t.splice(leaf, i, i, entry{key: w.key, value: w.value})
		}
		t.split(leaf)
	}
	// Last, since a leaf that goes hands its range to one that may not be cached.
	for _, leaf := range shrunk {
		t.shrink(leaf)
	}
}

func (t *Tree) markDirty(n *node) {
	for ; n != nil && !n.dirty; n = n.parent {
		if n.span.Length > 0 {
			t.pages.Free(n.span)
		}
		n.dirty, n.span = true, pack.Span{}
		t.dirty++
	}
}

// splice replaces the entries from i up to j.
func (t *Tree) splice(n *node, i, j int, with ...entry) {
	t.markDirty(n)
	growth := 0
	for _, e := range n.entries[i:j] {
		growth -= e.cost()
	}
	for _, e := range with {
		if growth += e.cost(); e.child != nil {
			e.child.parent = n
		}
	}
	n.entries = slices.Replace(n.entries, i, j, with...)
	n.cost, t.cost = n.cost+growth, t.cost+growth
}

func (t *Tree) split(n *node) {
	if n.bytes() <= nodeBytes || len(n.entries) < 2 {
		return
	}
	if n == t.root {
		t.root = &node{level: n.level + 1}
		t.enter(t.root)
		t.splice(t.root, 0, 0, entry{value: unwritten, child: n})
	}
	middle := 1
	for left := n.entries[0].cost(); left < n.cost/2 && middle < len(n.entries)-1; middle++ {
		left += n.entries[middle].cost()
	}
	right := &node{level: n.level, used: true}
	t.enter(right)
	t.splice(right, 0, 0, n.entries[middle:]...)
	t.splice(n, middle, len(n.entries))
	n.entries = slices.Clone(n.entries) // gives back the room of the half that left
	after := n.indexInParent() + 1
	// A key that is part of a decoded leaf would keep all of that leaf in memory.
	t.splice(n.parent, after, after, entry{key: strings.Clone(right.entries[0].key), value: unwritten, child: right})
	t.split(n.parent)
	t.split(n)
	t.split(right)
}

// shrink removes a node that is empty, and merges a small one with a cached sibling.
func (t *Tree) shrink(n *node) {
	if n.place == nil || n.bytes() > nodeBytes/4 {
		return
	}
	if n == t.root {
		t.shrinkRoot()
		return
	}
	parent, i := n.parent, n.indexInParent()
	if len(n.entries) == 0 {
		t.splice(parent, i, i+1)
		t.leave(n)
	} else if !t.merge(parent, i) && !t.merge(parent, i+1) {
		return
	}
	t.shrink(parent)
}

// merge moves child i into the one before it, if both are cached and fit.
func (t *Tree) merge(parent *node, i int) bool {
	if i == 0 || i == len(parent.entries) {
		return false
	}
	left, right := parent.entries[i-1].child, parent.entries[i].child
	if left == nil || right == nil || left.bytes()+right.bytes() > nodeBytes*3/4 {
		return false
	}
	moved := slices.Clone(right.entries)
	if right.level > 0 {
		moved[0].key = parent.entries[i].key
	}
	t.markDirty(right)
	t.splice(left, len(left.entries), len(left.entries), moved...)
	t.splice(parent, i, i+1)
	t.leave(right)
	return true
}

func (t *Tree) shrinkRoot() {
	if len(t.root.entries) == 0 {
		t.root.level = 0
	}
	for t.root.level > 0 && len(t.root.entries) == 1 && t.root.entries[0].child != nil {
		t.markDirty(t.root)
		t.leave(t.root)
		t.root = t.root.entries[0].child
		t.root.parent = nil
	}
}
