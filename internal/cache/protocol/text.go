package protocol

import (
	"bytes"

	"github.com/cloakroom/cloakroom/internal/cache/verb"
)

// memcached's limits on a line that is not a multi-get: it waits for the end of
// a short one, and accepts a longer one that it finds whole in its buffer.
const (
	maxAwaitedLine = 2048
	maxLine        = 16 << 10
)

const (
	errUnknown    = "ERROR"
	errFormat     = "CLIENT_ERROR bad command line format"
	errExptime    = "CLIENT_ERROR invalid exptime argument"
	errDataChunk  = "CLIENT_ERROR bad data chunk"
	errNotNumber  = "CLIENT_ERROR cannot increment or decrement non-numeric value"
	errTooLarge   = "SERVER_ERROR object too large for cache"
	errNoSpace    = "SERVER_ERROR out of memory storing object"
	errCountSpace = "SERVER_ERROR out of memory"
)

func (s *Session) textRequest(in []byte) (consumed int) {
	s.noreply = false
	if s.retrieval.open {
		return s.continueRetrieval(in, 0)
	}

	// Holding a multi-get back until it is whole matters to clients that do not
	// read before they have finished writing.
	window := in[:min(len(in), s.handler.itemLimit+maxLine)]
	feed := bytes.IndexByte(window[s.scanned:], '\n')
	if feed < 0 {
		return s.unfinishedLine(in, window)
	}
	size := s.scanned + feed + 1
	s.scanned = 0
	line := in[:size-1]
	if n := len(line); n > 0 && line[n-1] == '\r' {
		line = line[:n-1]
	}

	if r, nameEnd := retrievalIn(line); r.open {
		return s.startRetrieval(r, in, line, nameEnd)
	}
	if size > maxLine {
		s.loseTrack()
		return size
	}
	var w words
	w.split(line)
	if w.isQuiet() {
		return s.quietCommand(&w, in, size)
	}
	if !s.admitPlainLine(w.is(0, "mn")) {
		return size
	}
	return s.textCommand(&w, in, size)
}

func (s *Session) unfinishedLine(in, window []byte) (consumed int) {
	s.scanned = len(window)
	if len(window) <= maxAwaitedLine {
		return 0
	}
	r, nameEnd := retrievalIn(window[:maxAwaitedLine])
	if !r.open || window[nameEnd] != ' ' {
		s.loseTrack()
		return len(window)
	}
	if len(window) < s.handler.itemLimit+maxLine {
		return 0
	}
	s.scanned = 0
	// The window may end between a key and its CR.
	return s.startRetrieval(r, in, bytes.TrimSuffix(window, []byte("\r")), nameEnd)
}

// textCommand runs the line in[:size], whose words are w.
func (s *Session) textCommand(w *words, in []byte, size int) (consumed int) {
	switch string(w.at(0)) {
	case "set":
		return s.textStore(verb.Set, w, in, size)
	case "add":
		return s.textStore(verb.Add, w, in, size)
	case "replace":
		return s.textStore(verb.Replace, w, in, size)
	case "append":
		return s.textStore(verb.Append, w, in, size)
	case "prepend":
		return s.textStore(verb.Prepend, w, in, size)
	case "cas":
		return s.textStore(verb.Swap, w, in, size)
	case "ms":
		return s.metaSet(w, in, size)
	case "mg":
		s.metaGet(w)
	case "md":
		s.metaDelete(w)
	case "ma":
		s.metaArithmetic(w)
	case "me":
		s.metaDebug(w)
	case "mn":
		s.reply("MN")
	case "delete":
		s.textDelete(w)
	case "incr":
		s.textCount(w, false)
	case "decr":
		s.textCount(w, true)
	case "touch":
		s.textTouch(w)
	default:
		s.textAdmin(w)
	}
	return size
}

// reply sends a line. Under noreply not even an error is sent: the client
// would take it for the answer to its next request.
func (s *Session) reply(line string) {
	if !s.noreply {
		s.out = append(append(s.out, line...), '\r', '\n')
	}
}

// textReply is the line for an operation that ended in err.
func textReply(err error, success string) string {
	switch outcomeOf(err) {
	case done:
		return success
	case notFound:
		return "NOT_FOUND"
	case notStored:
		return "NOT_STORED"
	case changed:
		return "EXISTS"
	case notNumber:
		return errNotNumber
	case tooLarge:
		return errTooLarge
	case noSpace:
		return errNoSpace
	default:
		return serverError(err)
	}
}

func serverError(err error) string { return "SERVER_ERROR " + cause(err) }
