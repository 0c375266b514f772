package protocol

import "github.com/cloakroom/cloakroom/internal/cache/store"

// drainSize is how much output makes Process pause.
const drainSize = 64 << 10

// Next tells the caller of Process what to do once it has sent the replies.
type Next uint8

const (
	// NeedInput asks for more bytes.
	NeedInput Next = iota
	// Drain asks for another call, even with no new input.
	Drain
	// Hangup asks for the connection to be closed.
	Hangup
	// Linger asks for the same, but the client may still be sending. Closing a socket
	// with unread input resets it, which can destroy the last replies.
	Linger
)

// Session is the state of one connection, for one goroutine at a time.
type Session struct {
	handler *Handler
	store   *store.Store
	binding Binding

	// out is the caller's buffer, held only during Process.
	out []byte
	// want is the size of the request that is still arriving, if known.
	want int
	// skip is how much of a refused value is still to come.
	skip int64
	// scanned is how much of the next line is known to hold no line feed.
	scanned   int
	retrieval retrieval
	noreply   bool
	batch     batch
	doubt     doubt
	hungUp    bool
	// lost is set by loseTrack.
	lost bool
	// anonymous means that the session has yet to authenticate.
	anonymous bool
	refusals  int
	// untilSample counts down to the next request that is timed.
	untilSample int

	counts    counts
	published snapshot

	// head is where the line above a value is built.
	head [512]byte
	// decodedKey holds a key that came in base64.
	decodedKey [store.MaxKeySize]byte
}

// Close ends the session. Closing it again does nothing.
func (s *Session) Close() {
	s.hungUp = true
	s.handler.retire(s)
}

// Process runs the complete requests at the front of in and appends their
// replies to out. It keeps neither slice and does not write to in. The caller
// presents in[consumed:] again next time, with any new bytes after it.
//
// The spare capacity of out serves as scratch, so it must not overlap in.
func (s *Session) Process(in, out []byte) (consumed int, replies []byte, next Next) {
	s.out = out
	for foreseen := 0; !s.hungUp && consumed < len(in) && len(in)-consumed >= s.want; {
		if consumed >= foreseen && len(in)-consumed >= smallestPipeline && !s.anonymous && s.skip == 0 {
			foreseen = consumed + s.foresee(in[consumed:])
		}
		s.want = 0
		before := len(s.out)
		var n int
		if s.untilSample--; s.untilSample >= 0 {
			n = s.step(in[consumed:])
		} else {
			n = s.timedStep(in[consumed:])
		}
		consumed += n
		s.counts[bytesRead] += uint64(n)
		s.counts[bytesWritten] += uint64(len(s.out) - before)
		if n == 0 {
			break
		}
		if len(s.out) >= drainSize {
			next = Drain
			break
		}
	}
	switch {
	case s.lost:
		next = Linger
	case s.hungUp:
		next = Hangup
	}
	s.published.set(&s.counts)
	replies, s.out = s.out, nil
	return consumed, replies, next
}

// Want returns, after NeedInput, the total size of the unconsumed request if
// that is known, and otherwise 0.
func (s *Session) Want() int { return s.want }

// step makes one piece of progress on in, which is not empty, and returns how
// many bytes it used: 0 if it needs more.
func (s *Session) step(in []byte) int {
	if s.skip > 0 {
		n := min(s.skip, int64(len(in)))
		s.skip -= n
		return int(n)
	}
	if s.binding == Auto {
		s.binding = Text
		if in[0] == requestMagic {
			s.binding = Binary
		}
	}
	switch {
	case s.doubt != noDoubt:
		return s.settleDoubt(in)
	case s.anonymous:
		return s.anonymousRequest(in)
	case s.binding == Binary:
		return s.binaryRequest(in)
	default:
		return s.textRequest(in)
	}
}

// await notes the size of a request that has not all arrived.
func (s *Session) await(size int) (consumed int) {
	s.want = size
	return 0
}

// scratch lends out the unused end of the output.
func (s *Session) scratch() []byte { return s.out[len(s.out):] }

// replyWithValue sends head and then a value. The store has appended the value
// to the output already, giving withValue, since head depends on what it found.
func (s *Session) replyWithValue(head, withValue []byte) {
	start, end := len(s.out), len(withValue)
	s.out = append(withValue, head...) //nolint:gocritic // withValue is s.out, grown
	copy(s.out[start+len(head):], s.out[start:end])
	copy(s.out[start:], head)
	s.out = append(s.out, '\r', '\n')
}
