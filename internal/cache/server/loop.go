package server

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/internal/cache/protocol"
	"github.com/cloakroom/cloakroom/internal/cache/yield"
)

const (
	pollsBeforeSleep = 32
	inputBufferSize  = 64 << 10
	// Replies wait for those of other ready connections, up to these limits.
	mostHeld, mostHeldBytes = 8, 40 << 10
	// An output buffer that one large value has stretched is not kept.
	largestKeptOutput = 4 << 20
	// Counting sweeps spares each request a look at the clock.
	sweepsPerIdleTimeout = 4
)

// loop serves its connections from one goroutine. They share its buffers, and
// hold memory of their own only while a request or a reply is under way.
type loop struct {
	epoll, doorbell int
	connections     map[int32]*connection
	in, out         []byte
	held            []heldReplies
	yielder         yield.Yielder
	// lingering is in the order of closeAt, and may hold connections that are gone.
	lingering []*connection

	mutex    sync.Mutex
	arrivals []*connection
	sweepDue bool
	stopping bool
}

// heldReplies says whose replies end at an offset in the loop's output.
type heldReplies struct {
	connection *connection
	end        int
}

func newLoop() (*loop, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	doorbell, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return nil, errors.Join(err, unix.Close(epoll))
	}
	l := &loop{epoll: epoll, doorbell: doorbell, connections: map[int32]*connection{}, in: make([]byte, inputBufferSize)}
	if err := l.watch(unix.EPOLL_CTL_ADD, doorbell, unix.EPOLLIN); err != nil {
		l.close()
		return nil, err
	}
	return l, nil
}

func (l *loop) watch(op, fd int, events uint32) error {
	return unix.EpollCtl(l.epoll, op, fd, &unix.EpollEvent{Events: events, Fd: int32(fd)})
}

// adopt hands a connection to the loop, from any goroutine.
func (l *loop) adopt(c *connection) { l.tell(func() { l.arrivals = append(l.arrivals, c) }) }

// stop makes run return, from any goroutine.
func (l *loop) stop() { l.tell(func() { l.stopping = true }) }

// sweep has the loop drop its idle connections, from any goroutine.
func (l *loop) sweep() { l.tell(func() { l.sweepDue = true }) }

func (l *loop) tell(change func()) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	change()
	_, _ = unix.Write(l.doorbell, binary.NativeEndian.AppendUint64(nil, 1)) // fails only if it is ringing already
}

func (l *loop) run() error {
	events := make([]unix.EpollEvent, 128)
	for {
		n, err := l.await(events)
		if errors.Is(err, unix.EINTR) {
			continue
		} else if err != nil {
			return fmt.Errorf("waiting for connections: %w", err)
		}
		rung := false
		for _, event := range events[:n] {
			if c := l.connections[event.Fd]; c != nil {
				l.serve(c)
			}
			rung = rung || int(event.Fd) == l.doorbell
		}
		l.flush()
		l.endLingering()
		if rung && !l.answerDoorbell() {
			return nil
		}
	}
}

// await polls a few times before it sleeps, giving way to any other thread in
// between. Waking a sleeper costs the client more than the request itself.
func (l *loop) await(events []unix.EpollEvent) (int, error) {
	for range pollsBeforeSleep {
		if n := poll(l.epoll, events); n > 0 {
			return n, nil
		}
		if !l.yielder.Yield() {
			break
		}
	}
	return unix.EpollWait(l.epoll, events, l.patience())
}

// answerDoorbell reports whether the loop is to go on.
func (l *loop) answerDoorbell() bool {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	_, _ = unix.Read(l.doorbell, l.in[:8]) // only to silence it
	for _, c := range l.arrivals {
		l.connections[int32(c.fd)], c.awaits = c, unix.EPOLLIN
		if l.watch(unix.EPOLL_CTL_ADD, c.fd, c.awaits) != nil {
			l.drop(c)
		}
	}
	l.arrivals = nil
	if l.sweepDue {
		l.sweepDue = false
		for _, c := range l.connections {
			if c.idleSweeps++; c.idleSweeps > sweepsPerIdleTimeout {
				l.drop(c)
			}
		}
	}
	return !l.stopping
}

func (l *loop) serve(c *connection) {
	c.idleSweeps = 0
	var open bool
	if l.out, open = c.process(l.in, l.out); !open {
		l.drop(c)
		return
	}
	if l.held = append(l.held, heldReplies{c, len(l.out)}); len(l.held) == mostHeld || len(l.out) >= mostHeldBytes {
		l.flush()
	}
}

// flush sends the held replies one right after another. A client process with
// several connections is then woken once, not for each.
func (l *loop) flush() {
	start := 0
	for _, held := range l.held {
		c := held.connection
		awaits, open := c.answer(l.out[start:held.end])
		if start = held.end; open && awaits != c.awaits {
			c.awaits = awaits
			open = l.watch(unix.EPOLL_CTL_MOD, c.fd, awaits) == nil
		}
		if !open {
			l.drop(c)
		} else if c.next == protocol.Linger && len(c.unsent) == 0 && c.closeAt.IsZero() {
			l.startLingering(c)
		}
	}
	clear(l.held)
	if l.held, l.out = l.held[:0], l.out[:0]; cap(l.out) > largestKeptOutput {
		l.out = nil
	}
}

func (l *loop) drop(c *connection) {
	delete(l.connections, int32(c.fd))
	c.session.Close()
	// A child process that is being started may share the socket, which would keep it watched.
	_ = l.watch(unix.EPOLL_CTL_DEL, c.fd, 0)
	_ = unix.Close(c.fd)
}

// close needs run to have returned.
func (l *loop) close() {
	for _, c := range l.connections {
		l.drop(c)
	}
	for _, c := range l.arrivals {
		l.drop(c)
	}
	_, _ = unix.Close(l.doorbell), unix.Close(l.epoll)
}
