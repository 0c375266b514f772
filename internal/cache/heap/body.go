package heap

import (
	"slices"

	"github.com/cloakroom/cloakroom/internal/cache/crashpoint"
	"github.com/cloakroom/cloakroom/internal/cache/journal"
	"github.com/cloakroom/cloakroom/internal/seal"
)

// ChunkSize returns how much of a body one segment holds.
func (h *Heap) ChunkSize() int { return int(h.segmentSize) - seal.TagSize }

// WriteBody seals data into a chain of segments, of which enough must be free.
// The chain is not journalled: until a record adopts it, it is garbage to Reckon.
func (h *Heap) WriteBody(data []byte) Segment {
	first, last := None, None
	for chunk := range slices.Chunk(data, h.ChunkSize()) {
		s := h.findUnused()
		seg := h.begin(s, forBody)
		seg.end = uint32(len(chunk) + seal.TagSize)
		h.state.live += int64(seg.end)
		box := h.work().in.take(int(seg.end))
		copy(box, chunk)
		h.sealer.Seal(box, seg.version, 0)
		h.arena.Write(h.offsetOf(s, 0), box)
		if last == None {
			first = s
		} else {
			h.segments[last].next = s
		}
		last = s
		crashpoint.Pass()
	}
	return first
}

// Adopt makes a record the owner of a body, if there is one, and returns the
// record's new ref. Any earlier owner can then be released without it.
func (h *Heap) Adopt(ref Ref, body Segment) Ref {
	if body == None {
		return ref
	}
	journal.Save(h.journal, &h.segments[body])
	h.segments[body].link = ref | hasBody
	return ref | hasBody
}

// BodyOf returns the first segment of the body that a record owns, or None. The
// search is short beside the work on a value that is a segment long.
func (h *Heap) BodyOf(ref Ref) Segment {
	if ref.HasBody() {
		for s := range h.segments {
			if seg := &h.segments[s]; seg.link == ref && seg.use == forBody {
				return Segment(s)
			}
		}
	}
	return None
}

// BodySize returns the length of a record's body.
func (h *Heap) BodySize(ref Ref) (size int) {
	for s := h.BodyOf(ref); s != None; s = h.segments[s].next {
		size += int(h.segments[s].end) - seal.TagSize
	}
	return size
}

// AppendBody verifies and decrypts a record's body onto dst. It leaves the last
// opened message valid. The error is a *DamageError.
func (h *Heap) AppendBody(dst []byte, hash uint32, ref Ref) ([]byte, error) {
	for s := h.BodyOf(ref); s != None; s = h.segments[s].next {
		seg := &h.segments[s]
		box := h.work().out.take(int(seg.end))
		h.arena.Read(box, h.offsetOf(s, 0))
		chunk, ok := h.sealer.Open(box, seg.version, 0)
		if !ok {
			return nil, &DamageError{Hash: hash, Ref: ref, offset: h.arena.Absolute(h.offsetOf(s, 0))}
		}
		dst = append(dst, chunk...)
	}
	return dst, nil
}

func (h *Heap) freeBody(first Segment) {
	for s := first; s != None; s = h.segments[s].next {
		h.state.live -= int64(h.segments[s].end)
		h.free(s)
	}
}
