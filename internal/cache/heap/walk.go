package heap

import (
	"encoding/binary"
	"fmt"

	"github.com/cloakroom/cloakroom/internal/integrity"
	"github.com/cloakroom/cloakroom/internal/seal"
)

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

// Walk visits the records that a segment held when the walk began, dead and
// live. What it yields comes from the arena, and counts only if the index has
// the same hash and place.
type Walk struct {
	heap     *Heap
	segment  Segment
	version  seal.Version
	runOn    Ref
	at, end  uint32
	unwalked uint32 // live bytes not yet met
}

// Walk begins a walk.
func (h *Heap) Walk(s Segment) Walk {
	seg := &h.segments[s]
	return Walk{heap: h, segment: s, version: seg.version, runOn: seg.link, at: seg.hand, end: seg.end, unwalked: seg.live}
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
		hash, _ = w.heap.readHeader(ref.segment(), ref.offset())
		return hash, ref, nil
	}
	if w.at+headerSize <= w.end {
		hash, size := w.heap.readHeader(w.segment, w.at)
		if size > overhead && size < w.heap.segmentSize {
			ref = makeRef(w.segment, w.at, size)
			w.at += size
			return hash, ref, nil
		}
	}
	return 0, 0, &SegmentError{Segment: w.segment, offset: w.heap.arena.Absolute(w.heap.offsetOf(w.segment, 0))}
}

func (h *Heap) readHeader(s Segment, offset uint32) (hash, size uint32) {
	header := h.in.take(headerSize)
	h.arena.Read(header, h.offsetOf(s, offset))
	return binary.LittleEndian.Uint32(header), binary.LittleEndian.Uint32(header[4:])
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
