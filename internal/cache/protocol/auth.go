package protocol

import (
	"bytes"
	"encoding/binary"
)

// These bound what a stranger can make us hold: a request, and the replies that
// they do not take.
const (
	maxCredentials = 1 << 10
	maxRefusals    = 10
)

const (
	errAnonymous   = "CLIENT_ERROR unauthenticated"
	errCredentials = "CLIENT_ERROR authentication failure"
	plainMechanism = "PLAIN"
)

// anonymousRequest stands in for both parsers until the session has authenticated.
func (s *Session) anonymousRequest(in []byte) (consumed int) {
	if s.binding == Binary {
		consumed = s.anonymousBinary(in)
	} else {
		consumed = s.anonymousText(in)
	}
	if consumed > 0 && s.anonymous {
		if s.refusals++; s.refusals >= maxRefusals {
			s.hungUp = true
		}
	}
	return consumed
}

// anonymousText takes only a set, of any key, whose value is: <user> <password>
func (s *Session) anonymousText(in []byte) (consumed int) {
	lineSize := bytes.IndexByte(in[:min(len(in), maxAwaitedLine)], '\n') + 1
	if lineSize == 0 {
		s.hungUp = len(in) >= maxAwaitedLine
		return 0
	}
	var w words
	w.split(bytes.TrimSuffix(in[:lineSize-1], []byte("\r")))
	size, ok := parseSize(w.at(4))
	if !ok || !w.is(0, "set") || size > maxCredentials {
		s.reply(errAnonymous)
		if w.announcesValue() || w.isQuiet() {
			s.loseTrack()
		}
		return lineSize
	}
	end := lineSize + size + 2
	if len(in) < end {
		return s.await(end)
	}

	token, terminated := bytes.CutSuffix(in[lineSize:end], []byte("\r\n"))
	switch user, password, paired := bytes.Cut(token, []byte(" ")); {
	case !terminated:
		s.reply("CLIENT_ERROR bad command line termination")
		s.loseTrack()
	case !paired:
		s.reply("CLIENT_ERROR bad authentication token format")
	case s.logIn(user, password):
		s.noreply = w.isQuiet()
		s.reply("STORED")
	default:
		s.reply(errCredentials)
	}
	if s.anonymous && w.isQuiet() {
		s.loseTrack()
	}
	return end
}

// anonymousBinary lets only small SASL requests through, judging by the header.
func (s *Session) anonymousBinary(in []byte) (consumed int) {
	if len(in) < headerSize {
		return 0
	}
	p := packet{operation: operations[in[1]], opcode: in[1], opaque: binary.BigEndian.Uint32(in[12:])}
	if in[0] == requestMagic && (!p.isSASL() || binary.BigEndian.Uint16(in[2:]) > maxCredentials) {
		s.refuse(&p, statusForbidden)
		s.loseTrack()
		return headerSize
	}
	return s.binaryRequest(in)
}

func (s *Session) binarySASL(p *packet, in []byte, valueStart int) (consumed int) {
	if p.action == doListMechanisms {
		s.respondText(p, statusOK, plainMechanism)
		return valueStart
	}
	if p.valueSize > maxCredentials {
		s.refuse(p, statusForbidden)
		s.loseTrack()
		return valueStart
	}
	end := valueStart + int(p.valueSize)
	if len(in) < end {
		return s.await(end)
	}

	// RFC 4616: [<role>] NUL <user> NUL <password>. All users may do the same,
	// so the role is of no account.
	var user, password []byte
	if parts := bytes.Split(in[valueStart:end], []byte{0}); len(parts) == 3 && string(p.key) == plainMechanism {
		user, password = parts[1], parts[2]
	}
	if s.logIn(user, password) {
		s.respondText(p, statusOK, "Authenticated")
	} else {
		s.refuse(p, statusForbidden)
	}
	return end
}

// logIn also undoes an earlier success, if it fails.
func (s *Session) logIn(user, password []byte) bool {
	s.counts[authCmds]++
	if s.anonymous = len(user) == 0 || !s.handler.settings.Authenticate(user, password); s.anonymous {
		s.counts[authErrors]++
	}
	return !s.anonymous
}
