package protocol

import (
	"encoding/base64"
	"strconv"

	"github.com/cloakroom/cloakroom/internal/cache/store"
	"github.com/cloakroom/cloakroom/internal/cache/verb"
)

const (
	maxMetaWords = 19
	// maxOpaque counts the flag's own letter.
	maxOpaque = 32

	errToken  = "CLIENT_ERROR bad token in command line format"
	errOpaque = "CLIENT_ERROR opaque token too long"
)

// metaRequest is the key and flags of a meta command. Every command accepts
// every flag, and ignores those that mean nothing to it.
type metaRequest struct {
	key    []byte
	opaque []byte
	// letters are the flags in the order given, which is the order in which they
	// take effect and are answered.
	letters [maxMetaWords]byte
	count   int
	seen    uint64

	mode                 byte       // M
	clientFlags          uint32     // F
	cas, delta, initial  uint64     // C, D, J
	ttl, vivify, recache store.Time // T, N, R
}

// letterBit maps the letters, from 'A' to 'z', to distinct bits.
func letterBit(letter byte) uint64 { return 1 << (letter - 'A') }

func (m *metaRequest) has(letter byte) bool { return m.seen&letterBit(letter) != 0 }

// parseFlags reads the key and the words from first on, and returns an error
// line or "". Of several bad tokens memcached names the last.
func (s *Session) parseFlags(m *metaRequest, w *words, first int) (problem string) {
	m.key, m.delta = w.at(1), 1
	for i := first; i < w.count; i++ {
		word := w.at(i)
		letter, token := word[0], word[1:]
		if letter >= 127 || m.has(letter) {
			return "CLIENT_ERROR duplicate flag"
		}
		m.seen |= letterBit(letter)
		m.letters[m.count] = letter
		m.count++

		ok, complaint := true, errToken
		switch letter {
		case 'c', 'f', 'h', 'k', 'l', 'q', 's', 't', 'u', 'v', 'I', 'L', 'P':
		case 'O':
			m.opaque = word
		case 'b':
			m.key, ok = s.decodeKey(m.key)
			complaint = "CLIENT_ERROR error decoding key"
		case 'T':
			m.ttl, ok = s.parseDeadline(token)
		case 'N':
			m.vivify, ok = s.parseDeadline(token)
		case 'R':
			m.recache, ok = s.parseDeadline(token)
		case 'C':
			m.cas, ok = verb.ParseUint(token)
		case 'F':
			m.clientFlags, ok = parseUint32(token)
			complaint = choose(problem == "", errFormat, problem)
		case 'D':
			m.delta, ok = verb.ParseUint(token)
			complaint = "CLIENT_ERROR invalid numeric delta value"
		case 'J':
			m.initial, ok = verb.ParseUint(token)
			complaint = "CLIENT_ERROR invalid numeric initial value"
		case 'M':
			m.mode, ok = word[len(word)-1], len(token) == 1
			complaint = "CLIENT_ERROR incorrect length for M token"
		default:
			return "CLIENT_ERROR invalid flag"
		}
		if !ok {
			problem = complaint
		}
	}
	return problem
}

func (s *Session) parseDeadline(token []byte) (store.Time, bool) {
	exptime, ok := parseExptime(token)
	return s.store.Deadline(exptime), ok
}

func (s *Session) decodeKey(encoded []byte) (key []byte, ok bool) {
	n, err := base64.StdEncoding.Decode(s.decodedKey[:], encoded)
	return s.decodedKey[:n], err == nil && n > 0
}

// timing is what the flags T, N, R and t make of an item's expiry.
type timing struct {
	final store.Time
	// shown is the expiry at the place of t among the flags.
	shown store.Time
	// due means that at the place of R the item was close to expiring.
	due bool
}

func (m *metaRequest) timing(expiry store.Time, created bool) (t timing) {
	for _, letter := range m.letters[:m.count] {
		switch {
		case letter == 'T':
			expiry = m.ttl
		case letter == 'N' && created:
			expiry = m.vivify
		case letter == 'R':
			t.due = expiry != store.Never && expiry < m.recache
		case letter == 't':
			t.shown = expiry
		}
	}
	t.final = expiry
	return t
}

// appendEcho answers the flags that need no item: k and O.
func (m *metaRequest) appendEcho(line []byte, letter byte) []byte {
	switch {
	case letter == 'O':
		return append(append(line, ' '), m.opaque...)
	case letter == 'k' && m.has('b'):
		return append(base64.StdEncoding.AppendEncode(append(line, " k"...), m.key), " b"...)
	case letter == 'k':
		return append(append(line, " k"...), m.key...)
	}
	return line
}

func appendFlag(line []byte, letter byte, n uint64) []byte {
	return strconv.AppendUint(append(line, ' ', letter), n, 10)
}

func (s *Session) appendTTL(line []byte, expiry store.Time) []byte {
	if expiry == store.Never {
		return append(line, "-1"...)
	}
	return strconv.AppendUint(line, elapsed(s.store.Now(), expiry), 10)
}

// replyStatus sends a status with only the flags that need no item.
func (s *Session) replyStatus(status string, m *metaRequest) {
	s.out = append(s.out, status...)
	for _, letter := range m.letters[:m.count] {
		s.out = m.appendEcho(s.out, letter)
	}
	s.out = append(s.out, '\r', '\n')
}
