package heap

import "github.com/cloakroom/cloakroom/internal/seal"

// Survey is what the segments look like to a cleaner. A segment in it is None
// where there is no candidate.
type Survey struct {
	// Emptiest is the closed segment with the fewest live bytes.
	Emptiest     Segment
	EmptiestLive int
	// Closed is the size of all closed segments, and Garbage the dead part of it.
	Closed, Garbage int64
	// Expired holds expired records, and Due is such a one that is worth a sweep.
	Expired, Due Segment
	Streams      [streams]StreamSurvey
}

// of counts settled segments as fresh ones: they are apart only to be moved less.
func (v *Survey) of(stream Stream) *StreamSurvey {
	if stream == Settled {
		stream = Fresh
	}
	return &v.Streams[stream]
}

// StreamSurvey describes one stream.
type StreamSurvey struct {
	Oldest Segment
	// Age is the number of segments that were begun since Oldest was.
	Age uint64
	// Segments includes the bodies of its records.
	Segments int
}

// Survey looks over all segments. That is done about once for each one filled,
// and so is cheaper than keeping them sorted.
func (h *Heap) Survey(now uint32) Survey {
	v := Survey{Emptiest: None, Expired: None, Due: None}
	for stream := range v.Streams {
		v.Streams[stream].Oldest = None
	}
	for i := range h.segments {
		s, seg := Segment(i), &h.segments[i]
		if seg.use == forBody && seg.link != 0 {
			for ; s != None; s = h.segments[s].next {
				v.of(h.StreamOf(seg.link)).Segments++
			}
		}
		if seg.use != forRecords || seg.live == 0 {
			continue
		}
		if seg.earliest != 0 && seg.earliest <= now {
			v.Expired = s
			if seg.resweep <= now {
				v.Due = s
			}
		}
		stream := v.of(seg.stream)
		stream.Segments++
		if age := h.state.versions.Since(seg.version); stream.Oldest == None || age > stream.Age {
			stream.Oldest, stream.Age = s, age
		}
		if h.isOpen(s) {
			continue
		}
		v.Closed += int64(h.segmentSize)
		v.Garbage += int64(h.segmentSize - seg.live)
		if v.Emptiest == None || int(seg.live) < v.EmptiestLive {
			v.Emptiest, v.EmptiestLive = s, int(seg.live)
		}
	}
	return v
}

// StreamOf returns the stream that a record is in.
func (h *Heap) StreamOf(ref Ref) Stream { return h.segments[ref.segment()].stream }

// MayHaveExpired is false if the record has certainly not expired.
func (h *Heap) MayHaveExpired(ref Ref, now uint32) bool {
	earliest := h.segments[ref.segment()].earliest
	return earliest != 0 && earliest <= now
}

// ItemsAfter returns the oldest segment of items that is newer than a version, or
// None. From then on, all items go into segments that are newer still.
func (h *Heap) ItemsAfter(after seal.Version) (Segment, seal.Version) {
	found, version := None, after
	for s := range h.segments {
		seg := &h.segments[s]
		if seg.use == forRecords && seg.stream != Pages && seg.version > after && (found == None || seg.version < version) {
			found, version = Segment(s), seg.version
		}
	}
	if found != None && h.isOpen(found) {
		h.state.open[h.segments[found].stream] = None
		h.emptied = append(h.emptied, found)
		h.Commit()
	}
	return found, version
}
