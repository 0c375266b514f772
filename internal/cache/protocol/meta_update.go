package protocol

import (
	"strconv"

	"github.com/cloakroom/cloakroom/internal/cache/store"
	"github.com/cloakroom/cloakroom/internal/cache/verb"
)

const (
	errManyFlags = "CLIENT_ERROR options flags too long"
	errSomeFlag  = "CLIENT_ERROR invalid or duplicate flag"
)

// checkMetaLine returns the error line, if any, for the shape of a meta command.
func checkMetaLine(w *words, tooManyFlags string) (problem string) {
	switch {
	case w.count < 2:
		return errUnknown
	case len(w.at(1)) > store.MaxKeySize:
		return errFormat
	case w.count > maxMetaWords:
		return tooManyFlags
	}
	return ""
}

// metaStatus is the status for an operation that ended in err, or "" if it
// gets an error line.
func metaStatus(err error) string {
	switch outcomeOf(err) {
	case done:
		return "HD"
	case notFound:
		return "NF"
	case notStored:
		return "NS"
	case changed:
		return "EX"
	default:
		return ""
	}
}

// metaSet runs: ms <key> <size> <flags>*
func (s *Session) metaSet(w *words, in []byte, lineSize int) (consumed int) {
	problem := checkMetaLine(w, errManyFlags)
	size, ok := parseSize(w.at(2))
	if problem != "" || !ok {
		s.reply(choose(problem != "", problem, errFormat))
		if w.announcesValue() {
			s.skipDoubtfulValue(w.at(2))
		}
		return lineSize
	}

	var m metaRequest
	var write verb.Write
	if problem = s.parseFlags(&m, w, 3); problem == "" {
		problem = m.describeWrite(&write)
	}
	// Unlike the classic commands, ms drops the old value in every mode.
	if problem == "" && !s.fits(m.key, int64(size), m.clientFlags) {
		problem = textReply(s.refuseOversized(m.key, true), "")
	}
	if problem != "" {
		s.refuseValue(size, problem)
		return lineSize
	}
	if write.Value, consumed, ok = s.takeValue(in, lineSize, size); ok {
		s.metaWrite(&m, &write)
	}
	return consumed
}

func (m *metaRequest) describeWrite(w *verb.Write) (problem string) {
	*w = verb.Write{CAS: m.cas, Flags: m.clientFlags, Expiry: m.ttl, AllowStale: m.has('I')}
	switch m.mode {
	case 0, 'S':
		w.Mode = verb.Set
	case 'E':
		w.Mode = verb.Add
	case 'R':
		w.Mode = verb.Replace
	case 'A':
		w.Mode = verb.Append
	case 'P':
		w.Mode = verb.Prepend
	default:
		return "CLIENT_ERROR invalid mode for ms M token"
	}
	if m.has('C') && (w.Mode == verb.Set || w.Mode == verb.Replace) {
		w.Mode = verb.Swap
	}
	return choose(len(m.opaque) > maxOpaque, errOpaque, "")
}

func (s *Session) metaWrite(m *metaRequest, write *verb.Write) {
	cas, err := s.write(m.key, write)
	if err == nil && m.has('q') {
		return
	}
	status := metaStatus(err)
	if status == "" {
		if outcomeOf(err) == noSpace && write.Mode != verb.Set {
			err = verb.Abandon(s.store, m.key, err)
		}
		s.reply(textReply(err, ""))
		return
	}
	s.out = append(s.out, status...)
	for _, letter := range m.letters[:m.count] {
		if letter == 'c' {
			s.out = appendFlag(s.out, letter, cas)
		}
		s.out = m.appendEcho(s.out, letter)
	}
	s.out = append(s.out, '\r', '\n')
}

// parseUpdate reads an md or ma, and returns an error line or "".
func (s *Session) parseUpdate(m *metaRequest, w *words) (problem string) {
	if problem = checkMetaLine(w, errManyFlags); problem != "" {
		return problem
	}
	if s.parseFlags(m, w, 2) != "" {
		return errSomeFlag
	}
	return choose(len(m.opaque) > maxOpaque, errOpaque, "")
}

// metaDelete runs: md <key> <flags>*
func (s *Session) metaDelete(w *words) {
	var m metaRequest
	if problem := s.parseUpdate(&m, w); problem != "" {
		s.reply(problem)
		return
	}
	var condition verb.Condition
	if m.has('C') {
		condition = verb.IfCAS(m.cas)
	}
	var err error
	switch {
	case m.has('I') && m.has('T'):
		err = verb.Invalidate(s.store, m.key, condition, &m.ttl)
	case m.has('I'):
		err = verb.Invalidate(s.store, m.key, condition, nil)
	default:
		if err = verb.Delete(s.store, m.key, condition); err == nil {
			s.counts[deleteHits]++
		}
	}

	switch status := metaStatus(err); {
	case status == "":
		s.reply(textReply(err, ""))
	case err != nil:
		s.counts[deleteMisses]++
		s.replyStatus(status, &m)
	case !m.has('q'):
		s.replyStatus(status, &m)
	}
}

// metaArithmetic runs: ma <key> <flags>*
func (s *Session) metaArithmetic(w *words) {
	var m metaRequest
	problem := s.parseUpdate(&m, w)
	down := m.mode == 'D' || m.mode == '-'
	if up := m.mode == 0 || m.mode == 'I' || m.mode == '+'; problem == "" && !up && !down {
		problem = "CLIENT_ERROR invalid mode for ma M token"
	}
	if problem != "" {
		s.reply(problem)
		return
	}

	result, err := s.count(m.key, &verb.Step{
		Delta: m.delta, Down: down, Condition: verb.IfCASGiven(m.cas),
		Retime: m.has('T'), NewExpiry: m.ttl,
		Create: m.has('N'), Initial: m.initial, InitialExpiry: m.timing(store.Never, true).final,
	})
	switch status := metaStatus(err); {
	case status == "":
		s.reply(choose(outcomeOf(err) == noSpace, errCountSpace, textReply(err, "")))
	case err != nil:
		s.replyStatus(status, &m)
	case result.Created || !m.has('q'):
		s.replyCounter(&m, &result)
	}
}

func (s *Session) replyCounter(m *metaRequest, result *verb.Counter) {
	number := strconv.AppendUint(s.head[:0], result.Number, 10)
	if m.has('v') {
		s.out = strconv.AppendInt(append(s.out, "VA "...), int64(len(number)), 10)
	} else {
		s.out = append(s.out, "HD"...)
	}
	for _, letter := range m.letters[:m.count] {
		switch letter {
		case 'c':
			s.out = appendFlag(s.out, letter, result.CAS)
		case 't':
			s.out = s.appendTTL(append(s.out, " t"...), m.timing(result.OldExpiry, result.Created).shown)
		default:
			s.out = m.appendEcho(s.out, letter)
		}
	}
	s.out = append(s.out, '\r', '\n')
	if m.has('v') {
		s.out = append(append(s.out, number...), '\r', '\n')
	}
}
