package heap

import (
	"cmp"
	"encoding/binary"

	"github.com/cloakroom/cloakroom/internal/cache/crashpoint"
	"github.com/cloakroom/cloakroom/internal/cache/journal"
	"github.com/cloakroom/cloakroom/internal/seal"
)

const (
	headerSize = 8
	overhead   = headerSize + seal.TagSize
	// The last byte of a header says that the record is dead, which spares a
	// walk the look at the index. A false mark shows as live bytes that it never met.
	deadMark = 0xff
	// Beyond this, the CPU's own prefetcher has caught on.
	prefetchLimit = 640
)

// MaxMessage returns the size of the largest message that fits a record.
func (h *Heap) MaxMessage() int { return int(h.segmentSize) - 1 - overhead }

// Draft returns an empty buffer in which to build a message of up to size bytes
// for Append, which then need not copy it.
func (h *Heap) Draft(size int) []byte {
	return h.work().out.take(size + overhead)[headerSize:headerSize]
}

// Append seals a message, built in a Draft, as a new record that expires at the
// given second, or never if that is zero. One segment must be free.
func (h *Heap) Append(stream Stream, hash uint32, message []byte, expiry uint32) Ref {
	ref := h.place(stream, uint32(len(message)+overhead))
	seg := &h.segments[ref.segment()]
	if expiry != 0 {
		seg.earliest = min(cmp.Or(seg.earliest, expiry), expiry)
		seg.resweep = min(seg.resweep, expiry)
	}
	record := h.work().out.take(int(ref.size()))
	binary.LittleEndian.PutUint64(record, header(hash, ref))
	h.sealer.Seal(record[headerSize:], seg.version, ref.offset())
	here, beyond := h.split(ref)
	h.arena.Write(h.offsetOf(ref.segment(), ref.offset()), record[:here])
	if beyond > 0 {
		h.arena.Write(h.offsetOf(seg.next, 0), record[here:])
	}
	crashpoint.Pass()
	return ref
}

func header(hash uint32, ref Ref) uint64 { return uint64(hash) | uint64(ref.size())<<32 }

// split returns how much of a record lies in its own segment, and in the next.
func (h *Heap) split(ref Ref) (here, beyond uint32) {
	here = min(ref.size(), h.segmentSize-ref.offset())
	return here, ref.size() - here
}

// place takes the next size bytes of a stream.
func (h *Heap) place(stream Stream, size uint32) Ref {
	s := h.state.open[stream]
	if s == None || h.segments[s].end+headerSize > h.segmentSize {
		s = h.openSegment(stream)
	}
	seg := &h.segments[s]
	ref := makeRef(s, seg.end, size)
	here, beyond := h.split(ref)
	journal.Save(h.journal, seg)
	seg.end += here
	seg.live += here
	if beyond > 0 {
		seg.next = h.openSegment(stream)
		next := &h.segments[seg.next]
		next.link, next.end, next.live, next.hand = ref, beyond, beyond, beyond
	}
	h.state.live += int64(size)
	return ref
}

func (h *Heap) openSegment(stream Stream) Segment {
	if before := h.state.open[stream]; before != None {
		h.emptied = append(h.emptied, before)
	}
	s := h.findUnused()
	journal.Save(h.journal, &h.segments[s])
	h.begin(s, forRecords).stream = stream
	h.state.open[stream] = s
	return s
}

// Prefetch starts the memory loads for an Open. It needs no lock, and takes any ref.
func (h *Heap) Prefetch(ref Ref) {
	if ref != 0 && int(ref.segment()) < len(h.segments) && ref.offset() < h.segmentSize {
		h.arena.Prefetch(h.offsetOf(ref.segment(), ref.offset()), min(ref.Size(), prefetchLimit))
	}
}

// Open verifies and decrypts a record. The message is valid until the next Open.
// The error is a *DamageError.
func (h *Heap) Open(hash uint32, ref Ref) ([]byte, error) {
	seg := &h.segments[ref.segment()]
	start := h.offsetOf(ref.segment(), ref.offset())
	here, beyond := h.split(ref)
	h.arena.Prefetch(start, int(min(here, prefetchLimit)))
	record := h.work().in.take(int(ref.size()))
	h.arena.Read(record[:here], start)
	if beyond > 0 {
		h.arena.Read(record[here:], h.offsetOf(seg.next, 0))
	}
	message, ok := h.sealer.Open(record[headerSize:], seg.version, ref.offset())
	if !ok || binary.LittleEndian.Uint64(record) != header(hash, ref) {
		return nil, &DamageError{Hash: hash, Ref: ref, offset: h.arena.Absolute(start)}
	}
	return message, nil
}

// Release marks a record dead, with its body if it still owns one.
func (h *Heap) Release(ref Ref) {
	here, beyond := h.split(ref)
	h.shrink(ref.segment(), here)
	h.released = append(h.released, ref)
	if beyond > 0 {
		next := h.segments[ref.segment()].next
		h.shrink(next, beyond)
		h.segments[next].link = 0
	}
	if body := h.BodyOf(ref); body != None {
		journal.Save(h.journal, &h.segments[body])
		h.segments[body].link = 0
		h.emptied = append(h.emptied, body)
	}
}

func (h *Heap) shrink(s Segment, size uint32) {
	seg := &h.segments[s]
	journal.Save(h.journal, seg)
	seg.live -= size
	h.state.live -= int64(size)
	if seg.live == 0 {
		h.emptied = append(h.emptied, s)
	}
}

// Commit commits the journal, and only then frees what the mutation emptied: an
// undo must find the old records still there.
func (h *Heap) Commit() {
	h.journal.Commit()
	for _, ref := range h.released {
		h.arena.Write(h.offsetOf(ref.segment(), ref.offset())+headerSize-1, []byte{deadMark})
	}
	for _, s := range h.emptied {
		switch seg := &h.segments[s]; {
		case seg.use == forBody:
			h.freeBody(s)
		case seg.use == forRecords && seg.live == 0 && !h.isOpen(s):
			h.free(s)
		}
	}
	h.released, h.emptied = h.released[:0], h.emptied[:0]
}

func (h *Heap) free(s Segment) {
	h.segments[s].use = unused
	h.state.free++
	crashpoint.Pass()
}
