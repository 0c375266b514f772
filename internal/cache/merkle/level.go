package merkle

import (
	"unsafe"

	"github.com/cloakroom/cloakroom/internal/cache/crashpoint"
	"github.com/cloakroom/cloakroom/internal/seal"
)

const (
	ways = 8
	// MaxEdits leaves one way of a set free to be replaced.
	MaxEdits = ways - 1
)

// set is one cache line that says what its slots hold.
type set struct {
	tags   [ways]uint32 // a node's index plus one, or zero for none
	dirty  [ways]bool
	oldest uint8 // the way to replace next
	_      [23]byte
}

// slot numbers a way of a set.
type slot uint32

// level is one level of the tree with its share of the Secure Cache. Since each
// level has its own slots, making room in one only ever reaches upwards.
//
// A node is cached in its home set, or in the last one, the staging set, which
// takes the nodes that are needed now but are not worth keeping.
type level struct {
	pinned      []seal.Version // the content of the nodes before firstStored
	sets        []set
	slots       []byte
	stride      int
	firstStored uint32
	offset      int64 // of node firstStored in the arena
}

func (l *level) staging() uint32 { return uint32(len(l.sets) - 1) }

func (l *level) home(index uint32) uint32 { return index % l.staging() }

func (l *level) offsetOf(index uint32) int64 {
	return l.offset + int64(index-l.firstStored)*int64(l.stride)
}

func (l *level) find(index uint32) (slot, bool) {
	if found, ok := l.findIn(l.home(index), index); ok {
		return found, true
	}
	return l.findIn(l.staging(), index)
}

func (l *level) findIn(set, index uint32) (slot, bool) {
	for way, tag := range &l.sets[set].tags {
		if tag == index+1 {
			return slot(set*ways + uint32(way)), true
		}
	}
	return 0, false
}

// node returns a slot's content, with room for its GMAC.
func (l *level) node(s slot) []byte { return l.slots[int(s)*l.stride:][:l.stride] }

func (l *level) leaf(s slot) *Leaf { return (*Leaf)(unsafe.Pointer(&l.node(s)[0])) }

func (l *level) versions(s slot) []seal.Version {
	return unsafe.Slice((*seal.Version)(unsafe.Pointer(&l.node(s)[0])), (l.stride-seal.TagSize)/versionSize)
}

func (l *level) markDirty(s slot) {
	l.sets[s/ways].dirty[s%ways] = true
	crashpoint.Pass()
}

// markDirtyUnder marks the cached nodes whose index, shifted, is ancestor.
func (l *level) markDirtyUnder(ancestor uint32, shift uint) {
	for i := range l.sets {
		for way, tag := range &l.sets[i].tags {
			if tag != 0 && (tag-1)>>shift == ancestor {
				l.markDirty(slot(i*ways + way))
			}
		}
	}
}
