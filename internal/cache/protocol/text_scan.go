package protocol

import (
	"encoding/base64"
	"errors"

	"github.com/cloakroom/cloakroom/internal/cache/store"
)

// MaxScanBound allows for the successor of the longest key.
const MaxScanBound = store.MaxKeySize + 1

// textScan runs: scan <limit> [<from> [<to>]]
//
// Keys may hold any bytes, so they travel in base64. A bound of "-" is open.
func (s *Session) textScan(w *words) {
	if s.handler.settings.DisableScan {
		s.reply("CLIENT_ERROR scan not allowed")
		return
	}
	limit, limitOK := parseSize(w.at(1))
	from, fromOK := parseBound(w.at(2))
	to, toOK := parseBound(w.at(3))
	if w.count > 4 || !limitOK || !fromOK || !toOK || limit == 0 {
		s.reply(errFormat)
		return
	}

	keys, next, err := s.store.Scan(store.Range{From: from, To: to}, min(limit, store.MaxScan))
	switch {
	case errors.Is(err, store.ErrUnordered):
		s.reply("CLIENT_ERROR " + cause(err))
	case err != nil:
		s.reply(serverError(err))
	default:
		for _, key := range keys {
			s.replyWithKey("KEY ", key)
		}
		if next != nil {
			s.replyWithKey("NEXT ", next)
		}
		s.reply("END")
	}
}

func parseBound(word []byte) (bound []byte, ok bool) {
	if string(word) == "-" {
		return nil, true
	}
	bound, err := base64.StdEncoding.AppendDecode(nil, word)
	return bound, err == nil && len(bound) <= MaxScanBound
}

func (s *Session) replyWithKey(label string, key []byte) {
	s.out = append(base64.StdEncoding.AppendEncode(append(s.out, label...), key), '\r', '\n')
}
