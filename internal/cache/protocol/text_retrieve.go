package protocol

import (
	"bytes"
	"errors"
	"strconv"

	"github.com/cloakroom/cloakroom/internal/cache/store"
)

// maxRetrievalLine ends an endless multi-get. It is not what bounds memory.
const maxRetrievalLine = 16 << 20

// retrieval is a get, gets, gat or gats in progress. Its line is consumed key
// by key, so it can pause when the output is full or the input runs out.
type retrieval struct {
	open    bool
	withCAS bool
	touches bool
	// answered means that the reply is over and the rest of the line is ignored.
	answered bool
	expiry   store.Time
	consumed int
}

// retrievalIn returns an open retrieval if line starts with the name of one.
func retrievalIn(line []byte) (r retrieval, nameEnd int) {
	start, end := nextWord(line, 0)
	switch string(line[start:end]) {
	case "get", "bget":
		r = retrieval{open: true}
	case "gets":
		r = retrieval{open: true, withCAS: true}
	case "gat":
		r = retrieval{open: true, touches: true}
	case "gats":
		r = retrieval{open: true, withCAS: true, touches: true}
	}
	return r, end
}

// startRetrieval checks line, which is all of the command or as much as can be
// held, before it serves any key.
func (s *Session) startRetrieval(r retrieval, in, line []byte, nameEnd int) (consumed int) {
	if !s.admitPlainLine(false) {
		return nameEnd
	}
	s.retrieval = r
	keys := nameEnd
	start, end := nextWord(line, nameEnd)
	if start == end {
		s.endReply(errUnknown)
	} else if r.touches {
		keys = end
		exptime, ok := parseExptime(line[start:end])
		s.retrieval.expiry = s.store.Deadline(exptime)
		if !ok {
			s.endReply(errExptime)
		}
	}
	if !s.retrieval.answered && hasLongWord(line[keys:]) {
		s.endReply(errFormat)
	}
	return s.continueRetrieval(in, keys)
}

func hasLongWord(text []byte) bool {
	for from := 0; len(text)-from > store.MaxKeySize; {
		start, end := nextWord(text, from)
		if start == end || end-start > store.MaxKeySize {
			return start < end
		}
		from = end
	}
	return false
}

func (s *Session) continueRetrieval(in []byte, from int) (consumed int) {
	r := &s.retrieval
	room := maxRetrievalLine - r.consumed
	in = in[:min(len(in), room)]

	consumed, paused := s.serveKeys(in, from)
	if r.answered {
		if feed := bytes.IndexByte(in[consumed:], '\n'); feed >= 0 {
			r.open = false
			return consumed + feed + 1
		}
		consumed = len(in)
	}
	r.consumed += consumed
	if len(in) == room && !paused {
		if !r.answered {
			s.endReply("CLIENT_ERROR line too long")
		}
		s.loseTrack()
	}
	return consumed
}

// serveKeys goes on until the reply is over, the input ends, or a pause is due.
func (s *Session) serveKeys(in []byte, from int) (consumed int, paused bool) {
	for !s.retrieval.answered {
		start, end := nextWord(in, from)
		key := in[start:end]
		if end == len(in) && len(key) <= store.MaxKeySize+len("\r") {
			return start, false
		}
		if end < len(in) && in[end] == '\n' && len(key) > 0 && key[len(key)-1] == '\r' {
			key = key[:len(key)-1]
		}
		if len(key) > store.MaxKeySize {
			s.endReply(errFormat)
		} else if len(key) > 0 {
			s.serveKey(key)
		}
		from = end

		switch {
		case s.retrieval.answered:
		case in[end] != ' ':
			s.endReply("END")
		case len(s.out) >= drainSize:
			return from, true
		}
	}
	return from, false
}

func (s *Session) serveKey(key []byte) {
	var item store.Item
	var err error
	if s.retrieval.touches {
		item, err = s.getAndTouch(key, s.retrieval.expiry)
	} else {
		item, err = s.get(key)
	}
	if err != nil {
		if !errors.Is(err, store.ErrNotFound) {
			s.endReply(serverError(err))
		}
		return
	}

	head := append(s.head[:0], "VALUE "...)
	head = append(head, key...)
	head = strconv.AppendUint(append(head, ' '), uint64(item.Flags), 10)
	head = strconv.AppendUint(append(head, ' '), uint64(item.Size), 10)
	if s.retrieval.withCAS {
		head = strconv.AppendUint(append(head, ' '), item.CAS, 10)
	}
	s.replyWithValue(append(head, '\r', '\n'), item.Value)
}

func (s *Session) endReply(line string) {
	s.reply(line)
	s.retrieval.answered = true
}
