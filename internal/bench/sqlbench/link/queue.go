package link

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/Shopify/toxiproxy/v2/toxics"
)

// queue is one direction of a link.
type queue struct {
	latency        time.Duration
	bytesPerSecond float64
	slow           atomic.Bool
	bytes          atomic.Int64

	mu sync.Mutex
	// idle is when all that has been admitted will have been sent.
	idle time.Time
}

// admit returns the time from which the latency of some data counts.
func (q *queue) admit(arrived time.Time, size int) time.Time {
	size = OnWire(size)
	q.bytes.Add(int64(size))
	if !q.slow.Load() {
		return arrived.Add(-q.latency)
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.idle.Before(arrived) {
		q.idle = arrived
	}
	q.idle = q.idle.Add(time.Duration(float64(size) / q.bytesPerSecond * float64(time.Second)))
	return q.idle
}

// queueToxic only stamps data with its turn, and leaves all waiting to the latency
// toxic behind it. So a connection's later data does not lose its place in the queue.
type queueToxic struct {
	queue *queue
	// tally, if set, also counts the bytes.
	tally *atomic.Int64
}

func (t *queueToxic) Pipe(stub *toxics.ToxicStub) {
	for {
		select {
		case <-stub.Interrupt:
			return
		case chunk := <-stub.Input:
			if chunk == nil {
				stub.Close()
				return
			}
			if t.tally != nil {
				t.tally.Add(int64(OnWire(len(chunk.Data))))
			}
			chunk.Timestamp = t.queue.admit(chunk.Timestamp, len(chunk.Data))
			stub.Output <- chunk
		}
	}
}
