package index

import (
	"unsafe"

	"github.com/cloakroom/cloakroom/internal/cache/heap"
	"github.com/cloakroom/cloakroom/internal/cache/merkle"
)

const (
	bucketSlots = 20
	inSecond    = heap.Ref(1) << 63
)

// bucket is the content of a leaf. An unused slot is all zeros.
type bucket struct {
	hashes [bucketSlots]uint32
	refs   [bucketSlots]heap.Ref
}

// This compiles only if a bucket fills a leaf exactly.
var _ [merkle.LeafSize]byte = [unsafe.Sizeof(bucket{})]byte{}

type entry struct {
	hash   uint32
	second bool // it lies in its second bucket
	ref    heap.Ref
}

// position returns the bits that choose a hash's first or second bucket.
func position(hash uint32, second bool) uint32 {
	if second {
		const goldenRatio = 0x9E3779B97F4A7C15 // spreads hashes that share their low bits
		return uint32(uint64(hash) * goldenRatio >> 32)
	}
	return hash
}

func (b *bucket) entry(slot int) entry {
	return entry{hash: b.hashes[slot], second: b.refs[slot]&inSecond != 0, ref: b.refs[slot] &^ inSecond}
}

func (b *bucket) set(slot int, e entry) {
	if e.second {
		e.ref |= inSecond
	}
	b.hashes[slot], b.refs[slot] = e.hash, e.ref
}

func (b *bucket) used() (n int) {
	for _, ref := range &b.refs {
		if ref != 0 {
			n++
		}
	}
	return n
}

// add needs a free slot.
func (b *bucket) add(e entry) {
	slot := 0
	for b.refs[slot] != 0 {
		slot++
	}
	b.set(slot, e)
}
