package store

import (
	"unsafe"

	"github.com/cloakroom/cloakroom/internal/cache/region"
)

// What reads leave behind is kept here, in trusted tables of a fixed size. So a
// hit writes nothing to the arena, and the arena cannot sway an eviction.

// heat counts reads per hash, in two bits. Keys may share a counter, which at
// worst spares a cold item for one more turn.
type heat []uint8

func (h heat) counter(hash uint32) (cell *uint8, shift uint64) {
	n := uint64(hash) * uint64(len(h)) * 4 >> 32
	return &h[n/4], n % 4 * 2
}

func (h heat) prefetch(hash uint32) {
	cell, _ := h.counter(hash)
	region.Prefetch(unsafe.Pointer(cell), 1)
}

func (h heat) raise(hash uint32) {
	if cell, shift := h.counter(hash); *cell>>shift&3 != 3 {
		*cell += 1 << shift
	}
}

// lower reports whether there was any heat to take.
func (h heat) lower(hash uint32) bool {
	cell, shift := h.counter(hash)
	if *cell>>shift&3 == 0 {
		return false
	}
	*cell -= 1 << shift
	return true
}

// recentReads remembers when versions of items were last read, for the meta
// protocol's h and l flags. A read of another key may overwrite an entry.
type recentReads []recentRead

type recentRead struct {
	version uint32
	at      Time
}

func (r recentReads) entry(hash uint32) *recentRead { return &r[uint64(hash)*uint64(len(r))>>32] }

func (r recentReads) note(hash uint32, cas uint64, now Time) {
	if entry, read := r.entry(hash), (recentRead{version: uint32(cas), at: now}); *entry != read {
		*entry = read
	}
}

func (r recentReads) recall(hash uint32, item *Item) {
	if read := r.entry(hash); read.version == uint32(item.CAS) && read.at != 0 {
		item.Fetched, item.LastAccess = true, max(item.LastAccess, read.at)
	}
}
