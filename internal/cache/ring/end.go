package ring

import (
	"errors"
	"io"
	"net"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/internal/futex"

	"github.com/cloakroom/cloakroom/internal/cache/yield"
)

// ErrBroken means that the other side has set a count that cannot be.
var ErrBroken = errors.New("the ring holds an impossible count")

// End is one side of a ring. Only HangUp may be called beside another method.
type End struct {
	// Patience, if set, bounds each wait, with os.ErrDeadlineExceeded.
	Patience time.Duration

	in, out            queue
	asleep, peerAsleep *word
	// Only the server announces that it has closed, and only the client heeds it.
	closed, peerClosed *word

	spinsToSkip, spinBackOff int
	yielder                  yield.Yielder

	hungUp  atomic.Bool
	sleeper atomic.Int32 // the thread that is in the futex, if any

	memory []byte
	conn   *net.UnixConn
}

func serverEnd(memory []byte) *End {
	h, capacity := headerOf(memory), (len(memory)-headerSize)/2
	return &End{
		in:     queue{data: memory[headerSize:][:capacity], ours: &h.requestsRead, theirs: &h.requestsWritten},
		out:    queue{data: memory[headerSize+capacity:], ours: &h.repliesWritten, theirs: &h.repliesRead, lead: uint32(capacity)},
		asleep: &h.serverAsleep, peerAsleep: &h.clientAsleep,
		closed: &h.closed, peerClosed: new(word), memory: memory,
	}
}

func clientEnd(memory []byte) *End {
	h, capacity := headerOf(memory), (len(memory)-headerSize)/2
	return &End{
		in:     queue{data: memory[headerSize+capacity:], ours: &h.repliesRead, theirs: &h.repliesWritten},
		out:    queue{data: memory[headerSize:][:capacity], ours: &h.requestsWritten, theirs: &h.requestsRead, lead: uint32(capacity)},
		asleep: &h.clientAsleep, peerAsleep: &h.serverAsleep,
		closed: new(word), peerClosed: &h.closed, memory: memory,
	}
}

// watch ties the ring's life to a connection, on which nothing more may arrive.
func (e *End) watch(conn *net.UnixConn) {
	e.conn = conn
	_ = conn.SetDeadline(time.Time{}) // if it is closed, the read says so
	go func() {
		_, _ = conn.Read(make([]byte, 1))
		e.HangUp()
	}()
}

// Read waits for at least one byte. After a hang-up it gives what had been
// written by then, and then io.EOF.
func (e *End) Read(p []byte) (int, error) {
	if err := e.await(&e.in); err != nil {
		return 0, err
	}
	n := min(len(p), e.in.available())
	first, second := e.in.next(n)
	copy(p[copy(p, first):], second)
	e.advance(&e.in, n)
	return n, nil
}

// Write waits until all of p is in the queue. After a hang-up it uses the room
// that there was by then, and then gives io.ErrClosedPipe.
func (e *End) Write(p []byte) (written int, err error) {
	for written < len(p) {
		if err := e.await(&e.out); errors.Is(err, io.EOF) {
			return written, io.ErrClosedPipe
		} else if err != nil {
			return written, err
		}
		n := min(len(p)-written, e.out.available())
		first, second := e.out.next(n)
		copy(second, p[written+copy(first, p[written:]):])
		e.advance(&e.out, n)
		written += n
	}
	return written, nil
}

func (e *End) advance(q *queue, n int) {
	q.position += uint32(n)
	q.ours.publish(q.position)
	e.wakePeer()
}

func (e *End) wakePeer() {
	if e.peerAsleep.Load() == 1 {
		e.peerAsleep.Store(0)
		futex.Wake(&e.peerAsleep.Uint32)
	}
}

// Close ends the ring and its connection. Nothing but HangUp may follow it.
func (e *End) Close() error {
	e.closed.publish(1)
	e.wakePeer()
	return errors.Join(e.conn.Close(), unix.Munmap(e.memory))
}
