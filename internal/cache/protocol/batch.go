package protocol

import "bytes"

// Clients pair replies with requests by their order, and count on no error to a
// quiet request. One that meets such an error gives up, and takes the replies that
// follow for the answers to later requests. So the error is held back until the
// plain request that ends the batch. By then the whole batch has been run, and
// the client is waiting for exactly one more reply.
//
// The error takes the place of that reply. But a client that ends a batch of
// writes with a no-op does so to collect errors, and reads on until the no-op's
// own reply.

// maxHeld bounds the errors that are held back. Later ones in the batch are dropped.
const maxHeld = 16 << 10

// batch is what is known of the quiet requests since the last plain one.
type batch struct {
	hasReads bool
	// held is the error replies, as they would have been sent. In the binary protocol it
	// has only those to writes, and outlasts a batch that cannot report them.
	held []byte
	// failure is the cause of the latest failed read, in the binary protocol.
	failure string
}

// holdError takes back the error that starts at s.out[start].
func (s *Session) holdError(start int) {
	if len(s.batch.held) < maxHeld {
		s.batch.held = append(s.batch.held, s.out[start:]...)
	}
	s.out = s.out[:start]
}

func (s *Session) releaseErrors() {
	s.out = append(s.out, s.batch.held...)
	s.batch = batch{}
}

// admitPacket reports whether p is to be run. If not, it has been answered.
func (s *Session) admitPacket(p *packet) bool {
	if p.quiet && p.action != doQuit {
		s.batch.hasReads = s.batch.hasReads || p.isQuietRead()
		return true
	}
	ended := s.batch
	s.batch.hasReads, s.batch.failure = false, ""
	switch {
	case p.action == doQuit:
		if ended.failure != "" {
			s.respondText(p, statusInternal, ended.failure)
		}
		s.releaseErrors()
	case ended.failure != "" && p.action == doNoop:
		// Dalli gives up at the header, and would take a body for the start of its next reply.
		s.respondText(p, statusInternal, "")
		return false
	case ended.failure != "":
		s.respondText(p, statusInternal, ended.failure)
		return false
	case p.action == doNoop && !ended.hasReads:
		// Before any other reply, the error to a write makes libmemcached take a hit for a miss.
		s.releaseErrors()
	}
	return true
}

// admitPlainLine reports whether a plain text request is to be run. If not, the
// session has ended: an error line does not say which request it answers, so a
// client might otherwise go on waiting for the reply that it replaces.
func (s *Session) admitPlainLine(isNoop bool) bool {
	switch {
	case len(s.batch.held) == 0:
		s.batch.hasReads = false
	case isNoop && !s.batch.hasReads:
		s.releaseErrors()
	default:
		s.loseTrack()
		return false
	}
	return true
}

// quietCommand runs a line that asks to be spared its usual reply.
func (s *Session) quietCommand(w *words, in []byte, size int) (consumed int) {
	s.batch.hasReads = s.batch.hasReads || w.is(0, "mg")
	start := len(s.out)
	consumed = s.textCommand(w, in, size)
	switch {
	case s.lost || !isErrorLine(s.out[start:]):
	case w.isMeta():
		s.holdError(start)
	default:
		// The line was too malformed for its noreply to be seen.
		s.out = s.out[:start]
	}
	return consumed
}

// isErrorLine reports whether a text reply starts with an error.
func isErrorLine(reply []byte) bool {
	return bytes.HasPrefix(reply, []byte(errUnknown)) ||
		bytes.HasPrefix(reply, []byte("CLIENT_ERROR")) || bytes.HasPrefix(reply, []byte("SERVER_ERROR"))
}
