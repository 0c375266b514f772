package ordered

import (
	"bytes"
	"encoding/binary"
)

// A page lists keys in order, each as what it adds to the one before:
//
//	leaf:  | 0 |                 entries: | shared (1) | length (1) | rest |
//	inner: | 1 | first child (4) | entries: | shared (1) | length (1) | rest | child (4) |
//
// An inner entry's child holds the keys from that entry's on. Pages have been
// verified before they get here, so their lengths are trusted.
type page []byte

const (
	leafPage = iota
	innerPage

	nameSize = 4
	// A page that has grown past this is split before it takes another entry.
	// It then has three entries at least, however long they are.
	splitAbove = 520
	// maxPageSize is a full page and the largest entry.
	maxPageSize = splitAbove + 2 + 255 + nameSize
)

func (p page) isLeaf() bool { return p[0] == leafPage }

func (p page) childSize() int { return int(p[0]) * nameSize }

func (p page) firstEntry() int { return 1 + p.childSize() }

func (p page) isEmpty() bool { return len(p) == p.firstEntry() }

func (p page) entryEnd(at int) int { return at + 2 + int(p[at+1]) + p.childSize() }

// childBefore returns the child that precedes an entry, or the end of the page.
func (p page) childBefore(at int) Name { return Name(binary.LittleEndian.Uint32(p[at-nameSize:])) }

func commonPrefix(a, b []byte) (n int) {
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
	}
	return n
}

// search returns where the first entry above key starts, how much key shares
// with the entry before that, and whether that one is key. It rebuilds no keys:
// how much an entry shares with its predecessor mostly settles the comparison.
func (p page) search(key []byte) (at, matched int, found bool) {
	for at = p.firstEntry(); at < len(p) && int(p[at]) >= matched; at = p.entryEnd(at) {
		if int(p[at]) > matched {
			continue
		}
		rest, wanted := p[at+2:][:p[at+1]], key[matched:]
		order := bytes.Compare(rest, wanted)
		if order > 0 {
			break
		}
		if matched += commonPrefix(rest, wanted); order == 0 {
			return p.entryEnd(at), matched, true
		}
	}
	return at, matched, false
}

// with builds in dst the page with a new key, whose place search has found.
func (p page) with(dst page, at, matched int, key []byte, child Name) page {
	dst = append(dst[:0], p[:at]...).appendEntry(matched, key[matched:], child)
	if at == len(p) || int(p[at]) < matched {
		return append(dst, p[at:]...)
	}
	more := commonPrefix(p[at+2:][:p[at+1]], key[matched:])
	return append(append(dst, p[at]+byte(more), p[at+1]-byte(more)), p[at+2+more:]...)
}

func (p page) appendEntry(shared int, rest []byte, child Name) page {
	return append(append(p, byte(shared), byte(len(rest))), rest...).appendChild(child)
}

func (p page) appendChild(child Name) page {
	if p.isLeaf() {
		return p
	}
	return binary.LittleEndian.AppendUint32(p, uint32(child))
}

// reader goes through a page's entries.
type reader struct {
	page   page
	end    int // of the current entry
	length int
	buffer [255]byte
}

func (p page) read() reader { return reader{page: p, end: p.firstEntry()} }

func (r *reader) next() bool {
	if r.end == len(r.page) {
		return false
	}
	entry := r.page[r.end:]
	r.length = int(entry[0]) + copy(r.buffer[entry[0]:], entry[2:][:entry[1]])
	r.end = r.page.entryEnd(r.end)
	return true
}

func (r *reader) key() []byte { return r.buffer[:r.length] }

// child returns the current entry's child or, before the first, the page's first.
func (r *reader) child() Name {
	if r.page.isLeaf() {
		return 0
	}
	return r.page.childBefore(r.end)
}

// builder makes a page from keys given in order.
type builder struct {
	page   page
	length int
	last   [255]byte
}

func build(kind byte, firstChild Name) builder {
	return builder{page: append(make(page, 0, maxPageSize), kind).appendChild(firstChild)}
}

func (b *builder) add(key []byte, child Name) {
	shared := commonPrefix(b.last[:b.length], key)
	b.page = b.page.appendEntry(shared, key[shared:], child)
	b.length = copy(b.last[:], key)
}

func (b *builder) addRest(r *reader) {
	for r.next() {
		b.add(r.key(), r.child())
	}
}
