package protocol

import "encoding/binary"

// A packet is a header, then extras, key and value. Numbers are big-endian.
//
//	0       1        2          4             5      6        8           12       16    24
//	| magic | opcode | key size | extras size | zero | status | body size | opaque | CAS |
const (
	headerSize    = 24
	requestMagic  = 0x80
	responseMagic = 0x81
)

type status uint16

const (
	statusOK          status = 0x00
	statusNotFound    status = 0x01
	statusExists      status = 0x02
	statusTooLarge    status = 0x03
	statusInvalid     status = 0x04
	statusNotStored   status = 0x05
	statusNotNumber   status = 0x06
	statusForbidden   status = 0x20
	statusUnknown     status = 0x81
	statusNoMemory    status = 0x82
	statusUnsupported status = 0x83
	statusInternal    status = 0x84
)

// isError is false for success, and for the ordinary ways in which a condition is not met.
func (s status) isError() bool {
	return s != statusOK && s != statusNotFound && s != statusExists && s != statusNotStored
}

// endsSession is true for the answers to a packet that is malformed, or comes before the login.
func (s status) endsSession() bool {
	return s == statusInvalid || s == statusUnknown || s == statusForbidden
}

var statusTexts = [...]string{
	statusNotFound:  "Not found",
	statusExists:    "Data exists for key.",
	statusTooLarge:  "Too large.",
	statusInvalid:   "Invalid arguments",
	statusNotStored: "Not stored.",
	statusNotNumber: "Non-numeric server-side value for incr or decr",
	statusForbidden: "Auth failure.",
	statusUnknown:   "Unknown command",
	statusNoMemory:  "Out of memory allocating item",
}

// packet is a request, without its value.
type packet struct {
	operation
	opcode      byte
	opaque      uint32
	cas         uint64
	extras, key []byte
	valueSize   int64
}

// response is the part of a response header that does not echo the request.
type response struct {
	status                         status
	extrasSize, keySize, valueSize int
	cas                            uint64
}

func (p *packet) appendHeader(out []byte, r response) []byte {
	out = append(out, responseMagic, p.opcode)
	out = binary.BigEndian.AppendUint16(out, uint16(r.keySize))
	out = append(out, byte(r.extrasSize), 0)
	out = binary.BigEndian.AppendUint16(out, uint16(r.status))
	out = binary.BigEndian.AppendUint32(out, uint32(r.extrasSize+r.keySize+r.valueSize))
	out = binary.BigEndian.AppendUint32(out, p.opaque)
	return binary.BigEndian.AppendUint64(out, r.cas)
}

// succeed sends an empty response, unless the request is quiet.
func (s *Session) succeed(p *packet, cas uint64) {
	if !p.quiet {
		s.out = p.appendHeader(s.out, response{cas: cas})
	}
}

func (s *Session) respondText(p *packet, code status, text string) {
	start := len(s.out)
	s.out = append(p.appendHeader(s.out, response{status: code, valueSize: len(text)}), text...)
	switch {
	case !p.quiet || !code.isError():
	case p.isQuietRead() && !code.endsSession():
		s.batch.failure, s.out = text, s.out[:start]
	default:
		s.holdError(start)
	}
}

func (s *Session) refuse(p *packet, code status) { s.respondText(p, code, statusTexts[code]) }

// conclude answers a request that ended in err, and has nothing but a CAS to return.
func (s *Session) conclude(p *packet, cas uint64, err error) {
	switch outcomeOf(err) {
	case done:
		s.succeed(p, cas)
	case notFound:
		s.refuse(p, statusNotFound)
	case notStored:
		s.refuse(p, statusNotStored)
	case changed:
		s.refuse(p, statusExists)
	case notNumber:
		s.refuse(p, statusNotNumber)
	case tooLarge:
		s.refuse(p, statusTooLarge)
	case noSpace:
		s.refuse(p, statusNoMemory)
	case broken:
		s.respondText(p, statusInternal, cause(err))
	}
}
