package protocol

import "bytes"

// doubt says what the input has to show before it is taken for requests again.
type doubt uint8

const (
	noDoubt doubt = iota
	// valueMustEnd follows the value of a malformed storage line, whose size may be wrong too.
	valueMustEnd
	// setMustFollow comes after a storage line whose only fault is its size. The value
	// may be next, but memcached's own tests send another set instead.
	setMustFollow
)

// settleDoubt stands in for a request while there is a doubt.
func (s *Session) settleDoubt(in []byte) (consumed int) {
	wanted := choose(s.doubt == valueMustEnd, "\r\n", "set ")
	seen := min(len(in), len(wanted))
	switch {
	case string(in[:seen]) != wanted[:seen]:
		s.loseTrack()
		return 0
	case seen < len(wanted):
		return 0
	case s.doubt == valueMustEnd:
		s.doubt = noDoubt
		return seen
	default:
		s.doubt = noDoubt
		return s.textRequest(in)
	}
}

// skipDoubtfulValue passes over the value of a malformed storage line, whose size is in word.
func (s *Session) skipDoubtfulValue(word []byte) {
	size, ok := parseSize(word)
	if !ok {
		s.loseTrack()
		return
	}
	s.skip, s.doubt = int64(size), valueMustEnd
}

// sizeFromTheEnd finds the size on a storage line whose key may hold blanks.
func sizeFromTheEnd(line []byte, withCAS bool) []byte {
	fields := bytes.Fields(line)
	last := len(fields) - 1
	if string(fields[last]) == "noreply" {
		last--
	}
	if withCAS {
		last--
	}
	// With a word missing, the last number would be the expiry time.
	const sizePlace = 4
	if last < sizePlace {
		return nil
	}
	return fields[last]
}

// loseTrack ends the session once the replies so far are sent. Nothing more is run,
// so a request that the client sends again on a new connection is run once.
func (s *Session) loseTrack() {
	s.releaseErrors()
	s.hungUp, s.lost = true, true
}
