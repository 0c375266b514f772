package pack

import (
	"bytes"
	"context"
	"sync"

	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/seal"
)

// Stream keeps apart what is read apart and dies apart.
type Stream int

// Each stream has packs of its own.
const (
	Data Stream = iota
	Nodes
)

// unsent is a pack that the store does not have yet.
type unsent struct {
	builder
	id        ID
	opener    seal.ObjectOpener
	closed    bool
	discarded bool
	foreign   int // bytes at its end that came from the store unverified
	failures  int
	err       error // of the last try
}

// Writer fills packs and uploads them. Only Admit and Await ever wait.
type Writer struct {
	// Stored, if set, sees each pack that the store has taken, before anyone else learns of that.
	Stored func(id ID, sealed []byte)

	ctx     context.Context
	store   store.Store
	key     seal.Key
	slices  int
	limit   int64
	slots   chan struct{}
	buffers sync.Pool
	running sync.WaitGroup

	mu      sync.Mutex
	changed chan struct{} // closed and replaced when an upload ends or fails
	open    [2]*unsent
	unsent  map[ID]*unsent
	sizes   map[ID]uint32 // in slices, since the last call of Settle
	holds   map[ID]int
	leaving map[ID]bool // discarded, but the upload has not ended yet
	strays  []ID
	backlog int64
	failing error
}

// NewWriter returns a writer of packs of the given number of slices, which slows
// its users down once limit bytes wait for the store. It works until ctx ends.
func NewWriter(ctx context.Context, s store.Store, key seal.Key, slices int, limit int64) *Writer {
	return &Writer{
		ctx: ctx, store: s, key: key, slices: slices, limit: limit,
		slots: make(chan struct{}, parallelUploads), changed: make(chan struct{}),
		unsent: map[ID]*unsent{}, sizes: map[ID]uint32{}, holds: map[ID]int{}, leaving: map[ID]bool{},
	}
}

// AppendData stores data in one span or more. Their packs count as busy until
// Release, which gives the caller time to record that it uses them.
func (w *Writer) AppendData(data []byte) (spans []Span) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for len(data) > 0 {
		p := w.current(Data)
		n := min(len(data), w.slices*Payload-p.length())
		spans, data = append(spans, w.write(Data, data[:n])), data[n:]
		w.holds[p.id]++
	}
	return spans
}

// Release ends the hold of AppendData.
func (w *Writer) Release(spans []Span) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, span := range spans {
		if w.holds[span.Pack]--; w.holds[span.Pack] == 0 {
			delete(w.holds, span.Pack)
		}
	}
}

// AppendNode stores a node in one piece, if need be past the pack's usual size.
func (w *Writer) AppendNode(node []byte) Span {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.write(Nodes, node)
}

func (w *Writer) current(stream Stream) *unsent {
	if w.open[stream] == nil {
		p := &unsent{builder: builder{sealer: seal.NewObject(w.key, Purpose)}}
		p.id = p.sealer.ID
		p.opener = seal.OpenObject(w.key, Purpose, p.id)
		if buffer, ok := w.buffers.Get().(*[]byte); ok {
			p.sealed = (*buffer)[:0]
		} else {
			p.sealed = make([]byte, 0, (w.slices+nodeOverhang)*SliceSize)
		}
		w.open[stream], w.unsent[p.id] = p, p
	}
	return w.open[stream]
}

// nodeOverhang is room, in slices, for the node that ends a pack.
const nodeOverhang = 8

func (w *Writer) write(stream Stream, data []byte) Span {
	p := w.current(stream)
	span := Span{p.id, uint32(p.length()), uint32(len(data))}
	p.write(data)
	if p.length() >= w.slices*Payload {
		w.settle(stream, true)
	}
	return span
}

func (w *Writer) settle(stream Stream, closing bool) {
	p := w.open[stream]
	if p == nil {
		return
	}
	p.pad()
	w.sizes[p.id] = uint32(len(p.sealed) / SliceSize)
	if !closing && p.length() < w.slices*Payload {
		return
	}
	if buffer := p.sealed; len(buffer) < cap(buffer)/2 {
		p.sealed = bytes.Clone(buffer) // so that the backlog's size is also its memory
		w.buffers.Put(&buffer)
	}
	w.open[stream] = nil
	w.send(p)
}

// Settle seals all that was appended, and returns the sizes, in slices, of the
// packs that grew since the last call. With closing, it also starts their upload.
func (w *Writer) Settle(closing bool) map[ID]uint32 {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.settle(Data, closing)
	w.settle(Nodes, closing)
	sizes := w.sizes
	w.sizes = map[ID]uint32{}
	return sizes
}

// Busy tells whether a pack may still gain users or a size that nobody knows of.
func (w *Writer) Busy(id ID) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	p := w.unsent[id]
	return w.holds[id] > 0 || w.sizes[id] > 0 || p != nil && !p.closed
}

// Piece is a run of a pack's sealed slices.
type Piece struct {
	Pack   ID
	First  uint32
	Sealed []byte
}

// Unsent copies the sealed slices that the store does not have, but for the
// first known[id] of each pack.
func (w *Writer) Unsent(known map[ID]uint32) (pieces []Piece) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for id, p := range w.unsent {
		if rest := p.sealed[known[id]*SliceSize:]; len(rest) > 0 {
			pieces = append(pieces, Piece{id, known[id], bytes.Clone(rest)})
		}
	}
	return pieces
}

func (w *Writer) has(id ID) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.unsent[id] != nil
}

// read serves a span if its pack is still here.
func (w *Writer) read(span Span, dst []byte) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	p := w.unsent[span.Pack]
	if p == nil || int(span.End()) > p.length() { // an adopted pack may lack its end
		return false
	}
	scratch := make([]byte, 0, Payload)
	for at := int(span.Offset); len(dst) > 0; {
		content, slice := p.tail, at/Payload
		if slice*SliceSize < len(p.sealed) {
			var ok bool
			if content, ok = p.opener.Open(scratch, p.sealed[slice*SliceSize:][:SliceSize], uint32(slice)); !ok {
				return false
			}
		}
		n := copy(dst, content[at%Payload:])
		dst, at = dst[n:], at+n
	}
	return true
}
