package heap

import (
	"slices"

	"github.com/cloakroom/cloakroom/internal/cache/journal"
)

// LentBytes returns how much of the arena's start belongs to the index.
func (h *Heap) LentBytes() int64 { return int64(h.state.lent) * int64(h.segmentSize) }

// Lend gives the index its next frame. One segment must be free. Records in the
// way move as they are, since they are sealed to their segment, not its frame.
func (h *Heap) Lend() {
	s := h.inFrame(h.state.lent)
	if inTheWay := &h.segments[s]; inTheWay.use != unused {
		spare := h.findUnused()
		h.arena.Move(h.offsetOf(spare, 0), h.offsetOf(s, 0), int64(inTheWay.end))
		journal.Save(h.journal, inTheWay)
		journal.Save(h.journal, &h.segments[spare])
		inTheWay.frame, h.segments[spare].frame = h.segments[spare].frame, inTheWay.frame
		s = spare
	}
	h.changeLoan(s, forIndex, +1)
}

// Recall takes back the index's last frame.
func (h *Heap) Recall() { h.changeLoan(h.inFrame(h.state.lent-1), unused, -1) }

func (h *Heap) changeLoan(s Segment, as use, frames int) {
	journal.Save(h.journal, &h.segments[s])
	journal.Save(h.journal, &h.state.lent)
	h.segments[s].use = as
	h.state.lent += frames
	h.state.free -= frames
}

func (h *Heap) inFrame(frame int) Segment {
	return Segment(slices.IndexFunc(h.segments, func(seg segment) bool { return int(seg.frame) == frame }))
}
