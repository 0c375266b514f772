package ordered

import "bytes"

// split halves a page. The root has a parent without a name.
func (t *Tree) split(parent, full named) error {
	left, separator, right := full.halves()
	return t.mutate(0, func() error {
		if err := t.pages.Replace(full.name, left); err != nil {
			return err
		}
		rightName, err := t.pages.Create(right)
		if err != nil {
			return err
		}
		if parent.name == 0 {
			root := build(innerPage, full.name)
			root.add(separator, rightName)
			t.state.root, err = t.pages.Create(root.page)
			return err
		}
		at, matched, _ := parent.search(separator)
		return t.pages.Replace(parent.name, parent.with(t.buffers[2][:], at, matched, separator, rightName))
	})
}

// halves leaves at least one entry on each side. The separator is above all keys
// on the left, and no higher than any on the right.
func (p page) halves() (left page, separator []byte, right page) {
	entries := 0
	for at := p.firstEntry(); at < len(p); at = p.entryEnd(at) {
		entries++
	}
	r := p.read()
	for range entries / 2 {
		r.next()
	}
	left = p[:r.end]
	r.next()
	b := build(p[0], r.child())
	separator = bytes.Clone(r.key())
	if p.isLeaf() {
		b.add(r.key(), 0)
		// One byte more than it shares with its predecessor tells them apart.
		separator = separator[:p[len(left)]+1]
	}
	b.addRest(&r)
	return left, separator, b.page
}
