// Package ring is a byte stream between two processes, through two queues in
// shared memory. docs/ring.md gives the format.
//
// The other side may write anything there, at any time. So:
//
//   - The capacity and an end's own counts are kept outside the ring.
//   - The other side's count is checked before it is used.
//   - Bytes are copied out once, and only the copy is looked at.
//   - Nothing in the ring is needed to wake an end that is to stop.
package ring

import (
	"sync/atomic"
	"unsafe"
)

const (
	version    = 1
	headerSize = 4096
	// offeredCapacity is for each queue. A client takes what the header says.
	offeredCapacity = 64 << 10
)

// word has a cache line to itself.
type word struct {
	atomic.Uint32
	_ [60]byte
}

type header struct {
	version, capacity             atomic.Uint32
	_                             [56]byte
	requestsWritten, requestsRead word
	repliesWritten, repliesRead   word
	serverAsleep, clientAsleep    word
	closed                        word
}

func headerOf(memory []byte) *header { return (*header)(unsafe.Pointer(&memory[0])) }

// queue is one end's view of one direction.
type queue struct {
	data         []byte
	ours, theirs *word
	// position is our count, and limit is as far as theirs is known to let it go.
	position, limit uint32
	// lead is how far we may be ahead of them: the capacity for a writer, else zero.
	lead uint32
	// final means that the limit was taken after the hang-up, and stays.
	final bool
}

func (q *queue) available() int { return int(q.limit - q.position) }

func (q *queue) moved() bool { return q.theirs.Load()+q.lead != q.limit }

// refresh reads the other side's count, and reports whether that is possible.
func (q *queue) refresh() bool {
	limit := q.theirs.Load() + q.lead
	if limit-q.position > uint32(len(q.data)) {
		return false
	}
	q.limit = limit
	return true
}

// next returns the place of the next n bytes, which may wrap around.
func (q *queue) next(n int) (first, second []byte) {
	first = q.data[q.position&uint32(len(q.data)-1):]
	if n <= len(first) {
		return first[:n], nil
	}
	return first, q.data[:n-len(first)]
}
