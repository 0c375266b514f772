package server

import (
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/internal/cache/protocol"
)

type connection struct {
	fd      int
	session *protocol.Session
	awaits  uint32 // the epoll event

	unread []byte // input that the session has not consumed
	unsent []byte // output that the socket has not taken
	next   protocol.Next

	idleSweeps int // since it was last served

	// These are set once the connection lingers.
	closeAt   time.Time
	discarded int
}

// process does one read and one batch of requests at most, so that no client can
// keep the loop to itself. It appends the replies to out.
func (c *connection) process(sharedInput, out []byte) (_ []byte, open bool) {
	if len(c.unsent) > 0 {
		return out, true
	}
	if c.next == protocol.Linger {
		return out, c.discard(sharedInput)
	}
	in, own := c.unread, true
	if c.awaits == unix.EPOLLIN {
		if in, own, open = c.receive(sharedInput); !open {
			return out, false
		}
	}
	var consumed int
	consumed, out, c.next = c.session.Process(in, out)
	switch rest := in[consumed:]; {
	case len(rest) == 0:
		c.unread = nil
	case own && (consumed == 0 || c.next == protocol.Drain):
		c.unread = rest
	default:
		c.unread = slices.Clone(rest)
	}
	return out, true
}

// answer does one write, of what was left over or else of the new replies. It
// returns the event to wait for.
func (c *connection) answer(replies []byte) (awaits uint32, open bool) {
	if len(c.unsent) > 0 {
		c.unsent, open = send(c.fd, c.unsent)
	} else {
		replies, open = send(c.fd, replies)
		c.unsent = slices.Clone(replies)
	}
	if len(c.unsent) > 0 || c.next == protocol.Drain {
		return unix.EPOLLOUT, open
	}
	return unix.EPOLLIN, open && c.next != protocol.Hangup
}

// receive returns all unconsumed input, and whether it is in the connection's own buffer.
func (c *connection) receive(shared []byte) (in []byte, own, open bool) {
	if own = len(c.unread) > len(shared)/2; own {
		if in = c.unread; len(in) == cap(in) {
			in = enlarge(in, c.session.Want())
		}
	} else {
		in = shared[:copy(shared, c.unread)]
	}
	n, open := receive(c.fd, in[len(in):cap(in)])
	return in[:len(in)+n], own, open
}

// enlarge makes room in a full buffer, for a request of the wanted size if that is
// known. The room grows with what has arrived, not with what a request announces.
func enlarge(in []byte, want int) []byte {
	room := len(in)
	if missing := want - len(in); missing > 0 {
		room = min(4*room, missing)
	}
	return append(make([]byte, 0, len(in)+room), in...)
}
