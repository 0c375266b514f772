package protocol

import (
	"bytes"
	"time"

	"github.com/cloakroom/cloakroom/internal/cache/verb"
)

// Clients pair replies with requests by their order. One that gives up at an
// error, or gets a reply that it did not count on, takes the replies that follow
// for the answers to later requests, and so returns other keys' values. A session
// therefore makes these errors its last reply:
//
//   - Any error to a quiet request, since its client counts on no error there.
//   - A failure of the store that has more requests behind it. memcached has no
//     such failures, so no client has been tested against one in a batch.
//   - An error after which it is unknown where the next request starts.
//
// Any other error is the one reply to its request, as in memcached. Ending there
// would let one client behind a proxy fail the requests of all the others.
//
// The connection is not simply closed after the last reply. Closing a socket with
// unread input resets it, which destroys the replies that are still on their way.
// It would also lose the writes that the client has sent without waiting for a
// reply, and leave old values in their place. So only the sending side is closed.

// phase says how far a session is on the way to its end.
type phase uint8

const (
	// answering is the normal phase.
	answering phase = iota
	// doubting follows a storage line whose only fault is its size. The value may
	// come next, but memcached's own tests send another set instead.
	doubting
	// muted follows the last reply. Writes whose client does not wait are still run.
	muted
	// lost means that the input can no longer be split into requests, and is discarded.
	lost
)

// A lost session discards this much, for this long. That lets the client finish
// sending and read the error, and soon stops one that sends without ever reading.
const (
	maxDiscarded = 16 << 20
	maxLingering = 2 * time.Second
)

// ending is the state of a session's way to its end.
type ending struct {
	phase phase
	// storeFailed means that the current request was answered with a failure of the store.
	storeFailed bool
	// finished means that the client is to be told that no more replies will come.
	finished, halfClosed bool

	lostAt    time.Time
	discarded int
}

// StopReplying tells the session that replies cannot be sent. The caller goes on
// to the end of the input, so that the writes which the client left behind are run.
func (s *Session) StopReplying() {
	switch s.phase {
	case answering:
		s.mute()
	case doubting:
		s.loseTrack()
	case muted, lost:
	}
	s.finished, s.halfClosed, s.retrieval.answered = true, true, true
}

// mute makes the reply to the current request the last.
func (s *Session) mute() {
	if s.phase == answering {
		s.phase = muted
	}
}

// loseTrack makes the reply to the current request the last, and runs no more.
func (s *Session) loseTrack() {
	s.phase, s.finished, s.lostAt = lost, true, time.Now()
}

// muteIfInBatch follows a failure of the store. The input that has not been
// consumed has the size rest.
func (s *Session) muteIfInBatch(rest int) {
	s.storeFailed = false
	if int64(rest) > s.skip || s.retrieval.open {
		s.mute()
	}
}

// endingStep stands in for step once a session has left the normal phase.
func (s *Session) endingStep(in []byte) (consumed int) {
	switch s.phase {
	case doubting:
		return s.doubtingStep(in)
	case muted:
		before := len(s.out)
		consumed = s.requestStep(in)
		s.out = s.out[:before]
		return consumed
	default:
		s.discarded += len(in)
		s.hungUp = s.discarded > maxDiscarded || time.Since(s.lostAt) > maxLingering
		return len(in)
	}
}

func (s *Session) doubtingStep(in []byte) (consumed int) {
	const set = "set "
	seen := min(len(in), len(set))
	switch {
	case string(in[:seen]) != set[:seen]:
		s.loseTrack()
		return len(in)
	case seen < len(set):
		return 0
	default:
		s.phase = answering
		return s.requestStep(in)
	}
}

// A muted session runs quiet writes, and goes on without telling the client. It
// finishes at the first other request, so a client that then connects again finds
// its earlier writes done. It also runs a plain set or delete, which libmemcached
// may have buffered and reported as done. It withholds the rest: a client may send
// them again, and an incr or an append must not count twice.

// withholdsLine reports whether the command in w is to be skipped.
func (s *Session) withholdsLine(w *words) bool {
	return s.phase == muted && !w.isQuietWrite() && !w.is(0, "set") && !w.is(0, "delete")
}

// withholdsPacket reports whether p is to be skipped.
func (s *Session) withholdsPacket(p *packet) bool {
	if s.phase != muted || p.isQuietWrite() {
		return false
	}
	setsOrDeletes := p.action == doDelete || (p.action == doWrite && p.mode == verb.Set)
	return !setsOrDeletes || p.cas != 0
}

// isErrorLine reports whether a text reply starts with an error.
func isErrorLine(reply []byte) bool {
	return bytes.HasPrefix(reply, []byte(errUnknown)) ||
		bytes.HasPrefix(reply, []byte("CLIENT_ERROR")) || bytes.HasPrefix(reply, []byte("SERVER_ERROR"))
}
