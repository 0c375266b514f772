package heap

import "github.com/cloakroom/cloakroom/internal/cache/crashpoint"

// Abandon closes the open segments. It must follow every undo of the journal:
// an undone record has used up its nonce, so its place may not be written again.
func (h *Heap) Abandon() {
	for stream := range h.state.open {
		h.state.open[stream] = None
	}
	h.released, h.emptied = h.released[:0], h.emptied[:0]
	crashpoint.Pass()
}

// Reckon frees what an interrupted mutation left behind, and redoes the totals.
func (h *Heap) Reckon() {
	owned := make([]bool, len(h.segments))
	for first := range h.segments {
		if seg := &h.segments[first]; seg.use == forBody && seg.link != 0 {
			for s := Segment(first); s != None; s = h.segments[s].next {
				owned[s] = true
			}
		}
	}
	h.state.free, h.state.live = 0, 0
	for s := range h.segments {
		switch seg := &h.segments[s]; {
		case seg.use == forIndex:
		case seg.use == forBody && owned[s]:
			h.state.live += int64(seg.end)
		case seg.use == forRecords && (seg.live > 0 || h.isOpen(Segment(s))):
			h.state.live += int64(seg.live)
		default:
			h.free(Segment(s))
		}
	}
}

// BeginCount forgets which records live, after the index has lost some. Count
// must then see each one, and EndCount follow, before any other call.
func (h *Heap) BeginCount() {
	for s := range h.segments {
		seg := &h.segments[s]
		seg.live, seg.counted = 0, false
		if seg.use == forRecords {
			seg.link = 0
		}
	}
	crashpoint.Pass()
}

// Count marks a record as live.
func (h *Heap) Count(ref Ref) {
	seg := &h.segments[ref.segment()]
	here, beyond := h.split(ref)
	seg.live += here
	if beyond > 0 {
		h.segments[seg.next].live += beyond
		h.segments[seg.next].link = ref &^ hasBody
	}
	if body := h.BodyOf(ref); body != None {
		h.segments[body].counted = true
	}
}

// EndCount frees all that was not counted.
func (h *Heap) EndCount() {
	for s := range h.segments {
		if seg := &h.segments[s]; seg.use == forBody && !seg.counted {
			seg.link = 0
		}
	}
	crashpoint.Pass()
	h.Reckon()
}
