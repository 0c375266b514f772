package heap

import (
	"encoding/binary"
	"fmt"

	"github.com/cloakroom/cloakroom/internal/integrity"
	"github.com/cloakroom/cloakroom/internal/seal"
)

const readAhead = 2048

// SegmentError names a segment whose clear headers were changed, so that a walk
// cannot find all its records.
type SegmentError struct {
	Segment Segment
	offset  int64
}

func (e *SegmentError) Error() string {
	return fmt.Sprintf("%v: record headers of the segment at arena offset %d", integrity.ErrTampered, e.offset)
}

func (e *SegmentError) Unwrap() error { return integrity.ErrTampered }

// Touches reports whether any of a record lies in segment s.
func (h *Heap) Touches(ref Ref, s Segment) bool {
	return ref.segment() == s || ref.SamePlace(h.segments[s].link)
}

// Walk visits the records that a segment held when the walk began, most of
// them live. What it yields comes from the arena, and counts only if the index has
// the same hash and place.
type Walk struct {
	heap     *Heap
	segment  Segment
	version  seal.Version
	runOn    Ref
	at, end  uint32
	ahead    uint32 // where Foresee has got to
	unwalked uint32 // live bytes not yet met
}

// Walk begins a walk.
func (h *Heap) Walk(s Segment) Walk {
	seg := &h.segments[s]
	return Walk{heap: h, segment: s, version: seg.version, runOn: seg.link, at: seg.hand, ahead: seg.hand, end: seg.end, unwalked: seg.live}
}

// current returns the segment, or nil if it was freed meanwhile.
func (w *Walk) current() *segment {
	if seg := &w.heap.segments[w.segment]; seg.use == forRecords && seg.version == w.version {
		return seg
	}
	return nil
}

// Next returns the next record, or a zero ref once all live ones were met. The
// error is a *SegmentError.
func (w *Walk) Next() (hash uint32, ref Ref, err error) {
	if w.unwalked == 0 {
		return 0, 0, nil
	}
	if ref, w.runOn = w.runOn, 0; ref != 0 {
		hash, _, _ = w.heap.readHeader(ref.segment(), ref.offset())
		return hash, ref, nil
	}
	if hash, ref = w.step(&w.at); ref == 0 {
		err = &SegmentError{Segment: w.segment, offset: w.heap.arena.Absolute(w.heap.offsetOf(w.segment, 0))}
	}
	return hash, ref, err
}

// Foresee returns the hash of a record that Next has yet to return, a later one
// each time, so that its bucket can be fetched meanwhile.
func (w *Walk) Foresee() (hash uint32, ok bool) {
	hash, ref := w.step(&w.ahead)
	return hash, ref != 0
}

// step moves at past the next record that is not marked dead, if there is one.
func (w *Walk) step(at *uint32) (hash uint32, ref Ref) {
	for *at+headerSize <= w.end {
		hash, size, dead := w.heap.readHeader(w.segment, *at)
		if size <= overhead || size >= w.heap.segmentSize {
			break
		}
		// Each header's place depends on the last, which keeps the CPU from running ahead.
		if next := *at + readAhead; next+size <= w.end && at == &w.ahead {
			w.heap.arena.Prefetch(w.heap.offsetOf(w.segment, next), int(min(size, prefetchLimit)))
		}
		if *at += size; !dead {
			return hash, makeRef(w.segment, *at-size, size)
		}
	}
	return 0, 0
}

func (h *Heap) readHeader(s Segment, offset uint32) (hash, size uint32, dead bool) {
	var header [headerSize]byte
	h.arena.Read(header[:], h.offsetOf(s, offset))
	dead, header[headerSize-1] = header[headerSize-1] == deadMark, 0
	return binary.LittleEndian.Uint32(header[:]), binary.LittleEndian.Uint32(header[4:]), dead
}

// Met notes that the index vouched for the record that Next returned.
func (w *Walk) Met(ref Ref) {
	here, beyond := w.heap.split(ref)
	if ref.segment() == w.segment {
		w.unwalked -= here
	} else {
		w.unwalked -= beyond
	}
}

// Cleared notes that the last record met, and all before it, are dead. Later
// walks start after it.
func (w *Walk) Cleared() {
	if seg := w.current(); seg != nil {
		seg.hand = min(w.at, w.end)
	}
}

// Swept notes, after a whole walk that appended nothing, when the first of the
// remaining records expires, and when to look again at the earliest.
func (w *Walk) Swept(earliest, notBefore uint32) {
	if seg := w.current(); seg != nil {
		seg.earliest, seg.resweep = earliest, notBefore
	}
}
