// Package heap stores sealed records in the arena, and allocates their room.
//
// A shard's arena is cut into frames of one size. The first are lent to the
// index; each of the others backs a segment. Records are appended to a segment
// and never sealed again there, and a segment is free again once its last record has died.
// There are no size classes, so freed room serves any size at once.
//
//	record: | hash (4) | size (3) | dead (1) | ciphertext | tag |
//
// A record may run on from the end of its segment into one more. What is too
// large for that goes into a body: a chain of whole segments that the record
// owns, each sealed as one chunk.
//
// Each use of a segment has a new version, and a record's nonce is that version
// and its offset. So a Ref opens only the one record that it was made for. The
// clear header merely guides a walk over a segment, and is checked against the
// index. All bookkeeping is in trusted memory, 48 bytes to a segment.
package heap

import (
	"fmt"
	"unsafe"

	"github.com/cloakroom/cloakroom/internal/cache/crashpoint"
	"github.com/cloakroom/cloakroom/internal/cache/journal"
	"github.com/cloakroom/cloakroom/internal/cache/region"
	"github.com/cloakroom/cloakroom/internal/integrity"
	"github.com/cloakroom/cloakroom/internal/seal"
)

// Stream keeps records with like lifetimes in segments of their own.
type Stream uint8

// The streams.
const (
	Fresh   Stream = iota // items as they were written
	Settled               // fresh items that have outlived their neighbours, and may well go on
	Proven                // items that were read before their turn came
	Pages                 // of the ordered index
	streams
)

type use uint8

const (
	unused use = iota
	forRecords
	forBody
	forIndex
)

// Segment numbers a segment.
type Segment uint16

// None is no segment.
const None Segment = 1<<segmentBits - 1

type segment struct {
	version seal.Version
	// link is the live record that runs on into this segment, or, in the first
	// segment of a body, the record that owns it.
	link     Ref
	end      uint32 // bytes written
	live     uint32 // bytes of live records
	hand     uint32 // no live record starts before this offset
	earliest uint32 // no record expires before this second; zero if none does
	resweep  uint32 // the first second at which another sweep is worth it
	frame    uint16
	next     Segment // where the last record, or the body, goes on
	use      use
	stream   Stream
	counted  bool
}

// BookkeepingPerSegment is the trusted memory that a segment costs.
const BookkeepingPerSegment = int(unsafe.Sizeof(segment{}))

type state struct {
	versions seal.Versions
	open     [streams]Segment
	lent     int
	// These two follow from the segments, so they need no journal.
	free int
	live int64
}

// Heap is one shard's heap. The shard's lock guards it.
type Heap struct {
	state       *state
	segments    []segment
	arena       region.Arena
	segmentSize uint32
	sealer      *seal.Sealer
	journal     *journal.Journal

	// What follows is written, and so is kept off the cache lines of the above.
	_          [region.CacheLine]byte
	borrowed   *workspace
	searchFrom int
	// To mark and to free once the mutation has committed.
	released []Ref
	emptied  []Segment
}

// New lays a heap over trusted memory and the arena. A new one needs a Reset.
func New(trusted *region.Trusted, arena region.Arena, segmentSize int, sealer *seal.Sealer, j *journal.Journal) *Heap {
	return &Heap{
		state:    region.New[state](trusted),
		segments: region.Slice[segment](trusted, int(arena.Size())/segmentSize),
		arena:    arena, segmentSize: uint32(segmentSize), sealer: sealer, journal: j,
	}
}

// DamageError names a record that failed verification.
type DamageError struct {
	Hash   uint32
	Ref    Ref
	offset int64
}

func (e *DamageError) Error() string {
	return fmt.Sprintf("%v: record at arena offset %d", integrity.ErrTampered, e.offset)
}

func (e *DamageError) Unwrap() error { return integrity.ErrTampered }

// Reset frees everything. Versions go on rising, so nothing old opens.
func (h *Heap) Reset() {
	for i := range h.segments {
		// Records fill the arena from its end, away from the index.
		h.segments[i] = segment{frame: uint16(len(h.segments) - 1 - i)}
	}
	h.state.lent = 0
	h.searchFrom = 0
	h.Abandon()
	h.Reckon()
}

// BeginRun gives segments the subkey of a later run. Abandon must follow.
func (h *Heap) BeginRun(number int) { h.state.versions.BeginRun(number) }

// SegmentSize returns the size of a segment in bytes.
func (h *Heap) SegmentSize() int { return int(h.segmentSize) }

// Segments returns the number of segments.
func (h *Heap) Segments() int { return len(h.segments) }

// Free returns the number of unused segments.
func (h *Heap) Free() int { return h.state.free }

// LiveBytes returns the room that live records and bodies take.
func (h *Heap) LiveBytes() int64 { return h.state.live }

func (h *Heap) offsetOf(s Segment, offset uint32) int64 {
	return int64(h.segments[s].frame)*int64(h.segmentSize) + int64(offset)
}

// findUnused relies on the caller having checked Free.
func (h *Heap) findUnused() Segment {
	for range h.segments {
		if h.segments[h.searchFrom].use == unused {
			return Segment(h.searchFrom)
		}
		h.searchFrom = (h.searchFrom + 1) % len(h.segments)
	}
	panic("heap: no segment is free")
}

// begin starts a new use of an unused segment.
func (h *Heap) begin(s Segment, as use) *segment {
	seg := &h.segments[s]
	seg.version = h.state.versions.Next()
	seg.link, seg.next = 0, None
	seg.end, seg.live, seg.hand, seg.earliest, seg.resweep = 0, 0, 0, 0, 0
	crashpoint.Pass()
	seg.use = as
	h.state.free--
	crashpoint.Pass()
	return seg
}

func (h *Heap) isOpen(s Segment) bool { return h.state.open[h.segments[s].stream] == s }
