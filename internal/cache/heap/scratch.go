package heap

import "sync"

// scratch is where sealed bytes are worked on, outside the arena. Large buffers
// are borrowed for one request, so that idle shards do not each keep one.
type scratch struct {
	small [1024]byte
	large *[]byte
}

var largeBuffers = sync.Pool{New: func() any { return new([]byte) }}

// take returns size bytes. What a take of the same or a larger size returned
// just before is at their start.
func (s *scratch) take(size int) []byte {
	if s.large == nil {
		if size <= len(s.small) {
			return s.small[:size]
		}
		s.large = largeBuffers.Get().(*[]byte)
	}
	if cap(*s.large) < size {
		*s.large = make([]byte, max(size, 2*cap(*s.large)))
	}
	return (*s.large)[:size]
}

func (s *scratch) giveBack() {
	if s.large != nil {
		largeBuffers.Put(s.large)
		s.large = nil
	}
}

// EndRequest ends the life of all messages and drafts.
func (h *Heap) EndRequest() {
	h.in.giveBack()
	h.out.giveBack()
}
