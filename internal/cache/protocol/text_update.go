package protocol

import (
	"strconv"

	"github.com/cloakroom/cloakroom/internal/cache/store"
	"github.com/cloakroom/cloakroom/internal/cache/verb"
)

// keyedCommand checks a line of count words, the second a key, and one more
// that may be noreply. It has replied if the result is not ok.
func (s *Session) keyedCommand(w *words, count int) (key []byte, ok bool) {
	if w.count != count && w.count != count+1 {
		s.reply(errUnknown)
		return nil, false
	}
	s.noreply = w.endsInNoreply()
	if key = w.at(1); len(key) > store.MaxKeySize {
		s.reply(errFormat)
		return nil, false
	}
	return key, true
}

// textStore runs: <mode> <key> <flags> <exptime> <size> [<cas>] [noreply]
func (s *Session) textStore(mode verb.Mode, w *words, in []byte, lineSize int) (consumed int) {
	count := 5
	if mode == verb.Swap {
		count++
	}
	key, ok := s.keyedCommand(w, count)
	if !ok {
		// memcached's own tests go on after a cas that lacks its last word.
		if mode != verb.Swap || w.count != count-1 {
			s.skipDoubtfulValue(sizeFromTheEnd(w.line, mode == verb.Swap))
		}
		return lineSize
	}
	flags, flagsOK := parseUint32(w.at(2))
	exptime, exptimeOK := parseExptime(w.at(3))
	size, sizeOK := parseSize(w.at(4))
	write := verb.Write{Mode: mode, Flags: flags}
	if mode == verb.Swap {
		write.CAS, ok = verb.ParseUint(w.at(5))
	}
	othersOK := ok && flagsOK && exptimeOK
	switch {
	case othersOK && !sizeOK && !s.noreply:
		s.reply(errFormat)
		s.doubt = setMustFollow
		return lineSize
	case !othersOK || !sizeOK:
		s.reply(errFormat)
		s.skipDoubtfulValue(sizeFromTheEnd(w.line, mode == verb.Swap))
		return lineSize
	case !s.fits(key, int64(size), flags):
		s.refuseValue(size, textReply(s.refuseOversized(key, mode == verb.Set), ""))
		return lineSize
	}

	if write.Value, consumed, ok = s.takeValue(in, lineSize, size); ok {
		write.Expiry = s.store.Deadline(exptime)
		_, err := s.write(key, &write)
		s.reply(textReply(err, "STORED"))
	}
	return consumed
}

// takeValue finds the value after a line. If the result is not ok, the value
// is either still on its way or has been refused.
func (s *Session) takeValue(in []byte, lineSize, size int) (value []byte, consumed int, ok bool) {
	end := lineSize + size
	if len(in) < end+2 {
		return nil, s.await(end + 2), false
	}
	if in[end] != '\r' || in[end+1] != '\n' {
		s.counts[cmdSet]++
		s.reply(errDataChunk)
		s.loseTrack()
		return nil, end + 2, false
	}
	return in[lineSize:end:end], end + 2, true
}

func (s *Session) refuseValue(size int, line string) {
	s.reply(line)
	s.skip = int64(size) + 2
}

// textDelete runs: delete <key> [0] [noreply]
func (s *Session) textDelete(w *words) {
	if w.count < 2 || w.count > 4 {
		s.reply(errUnknown)
		return
	}
	count := 2
	if w.is(2, "0") {
		count++
	}
	if s.noreply = w.count > 2 && w.endsInNoreply(); s.noreply {
		count++
	}
	switch key := w.at(1); {
	case w.count != count:
		s.reply(errFormat + ".  Usage: delete <key> [noreply]")
	case len(key) > store.MaxKeySize:
		s.reply(errFormat)
	default:
		s.reply(textReply(s.delete(key, verb.Condition{}), "DELETED"))
	}
}

// textTouch runs: touch <key> <exptime> [noreply]
func (s *Session) textTouch(w *words) {
	key, ok := s.keyedCommand(w, 3)
	if !ok {
		return
	}
	exptime, ok := parseExptime(w.at(2))
	if !ok {
		s.reply(errExptime)
		return
	}
	_, err := s.touch(key, s.store.Deadline(exptime))
	s.reply(textReply(err, "TOUCHED"))
}

// textCount runs: incr|decr <key> <delta> [noreply]
func (s *Session) textCount(w *words, down bool) {
	key, ok := s.keyedCommand(w, 3)
	if !ok {
		return
	}
	delta, ok := verb.ParseUint(w.at(2))
	if !ok {
		s.reply("CLIENT_ERROR invalid numeric delta argument")
		return
	}
	result, err := s.count(key, &verb.Step{Delta: delta, Down: down})
	switch {
	case outcomeOf(err) == noSpace:
		s.reply(errCountSpace)
	case err != nil:
		s.reply(textReply(err, ""))
	case !s.noreply:
		s.out = append(strconv.AppendUint(s.out, result.Number, 10), '\r', '\n')
	}
}
