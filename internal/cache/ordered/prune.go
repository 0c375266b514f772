package ordered

import "bytes"

// Prune drops from one leaf the keys that have no item, and merges what that
// leaves small. Each call takes the next leaf, round and round.
func (t *Tree) Prune(hasItem func(key []byte) (bool, error)) error {
	if t.state.root == 0 {
		return nil
	}
	key := bytes.Clone(t.pruneAt.key[:t.pruneAt.length])
	leaf, following, err := t.leafFor(key)
	if err != nil {
		return err
	}
	kept, dropped := build(leafPage, 0), 0
	for r := leaf.read(); r.next(); {
		if keep, err := hasItem(r.key()); err != nil {
			return err
		} else if keep {
			kept.add(r.key(), 0)
		} else {
			dropped++
		}
	}
	if dropped > 0 {
		if err := t.mutate(-dropped, func() error { return t.pages.Replace(leaf.name, kept.page) }); err != nil {
			return err
		}
	}
	t.pruneAt.length = uint8(copy(t.pruneAt.key[:], following))
	for merged := len(kept.page) < mergeBelow; merged && err == nil; {
		merged, err = t.mergeTowards(key)
	}
	return err
}

const mergeBelow = splitAbove / 3

// mergeTowards makes the first merge that it can on the way down to key.
func (t *Tree) mergeTowards(key []byte) (merged bool, err error) {
	parent, err := t.load(0, t.state.root)
	if err != nil {
		return false, err
	}
	if !parent.isLeaf() && parent.isEmpty() {
		return true, t.mutate(0, func() error {
			t.state.root = parent.childBefore(len(parent.page))
			return t.pages.Delete(parent.name)
		})
	}
	for !parent.isLeaf() {
		at, _, _ := parent.search(key)
		child, err := t.load(1, parent.childBefore(at))
		if err != nil {
			return false, err
		}
		if len(child.page) < mergeBelow {
			if merged, err := t.mergeWithSibling(parent, child); merged || err != nil {
				return merged, err
			}
		}
		parent = named{child.name, append(t.buffers[0][:0], child.page...)}
	}
	return false, nil
}

func (t *Tree) mergeWithSibling(parent, small named) (bool, error) {
	r := parent.read()
	for before := r.child(); r.next(); before = r.child() {
		if before != small.name && r.child() != small.name {
			continue
		}
		var err error
		left, right := small, small
		if before == small.name {
			right, err = t.load(2, r.child())
		} else {
			left, err = t.load(2, before)
		}
		if err != nil {
			return false, err
		}
		// A page that is due to be split may still swallow one that adds nothing.
		if both := joined(left.page, r.key(), right.page); len(both) <= max(splitAbove, len(left.page), len(right.page)) {
			return true, t.merge(parent, left.name, right.name, both)
		}
	}
	return false, nil
}

func (t *Tree) merge(parent named, left, right Name, both page) error {
	r := parent.read()
	rest := build(innerPage, r.child())
	for r.next() {
		if r.child() != right {
			rest.add(r.key(), r.child())
		}
	}
	return t.mutate(0, func() error {
		if err := t.pages.Replace(left, both); err != nil {
			return err
		}
		if err := t.pages.Delete(right); err != nil {
			return err
		}
		return t.pages.Replace(parent.name, rest.page)
	})
}

func joined(left page, separator []byte, right page) page {
	first, second := left.read(), right.read()
	b := build(left[0], first.child())
	b.addRest(&first)
	if !left.isLeaf() {
		b.add(separator, second.child())
	}
	b.addRest(&second)
	return b.page
}
