package heap

import "sync"

// scratch is where sealed bytes are worked on, outside the arena.
type scratch []byte

// take returns size bytes. What a take of the same or a larger size returned
// just before is at their start.
func (s *scratch) take(size int) []byte {
	if cap(*s) < size {
		*s = make([]byte, max(size, 2*cap(*s), 1024))
	}
	return (*s)[:size]
}

// workspace is borrowed for one request. So idle shards keep no large buffers,
// and the buffer that a core gets is mostly in that core's cache already.
type workspace struct{ in, out scratch }

var workspaces = sync.Pool{New: func() any { return new(workspace) }}

func (h *Heap) work() *workspace {
	if h.borrowed == nil {
		h.borrowed = workspaces.Get().(*workspace)
	}
	return h.borrowed
}

// EndRequest ends the life of all messages and drafts.
func (h *Heap) EndRequest() {
	if h.borrowed != nil {
		workspaces.Put(h.borrowed)
		h.borrowed = nil
	}
}
