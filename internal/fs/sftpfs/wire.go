package sftpfs

import (
	"encoding/binary"
	"errors"
	"syscall"

	"github.com/cloakroom/cloakroom/internal/integrity"
)

// The types of packet, from draft-ietf-secsh-filexfer-02.
const (
	typeInit = iota + 1
	typeVersion
	typeOpen
	typeClose
	typeRead
	typeWrite
	typeLstat
	typeFstat
	typeSetstat
	typeFsetstat
	typeOpendir
	typeReaddir
	typeRemove
	typeMkdir
	typeRmdir
	typeRealpath
	typeStat
	typeRename
	typeReadlink
	typeSymlink

	typeStatus        = 101
	typeHandle        = 102
	typeData          = 103
	typeName          = 104
	typeAttrs         = 105
	typeExtended      = 200
	typeExtendedReply = 201
)

const (
	statusOK = iota
	statusEOF
	statusNoSuchFile
	statusDenied
	statusFailure
	statusBadMessage
	statusUnsupported = 8
)

var errEOF = errors.New("end of file")

// request is what is left of a packet. Past its end it yields zeros, and is short.
type request struct {
	id    uint32
	rest  []byte
	short bool
}

func (r *request) take(n uint32) (taken []byte) {
	if uint64(n) > uint64(len(r.rest)) {
		r.rest, r.short = nil, true
		return make([]byte, min(n, 8))
	}
	taken, r.rest = r.rest[:n], r.rest[n:]
	return taken
}

func (r *request) uint32() uint32 { return binary.BigEndian.Uint32(r.take(4)) }
func (r *request) uint64() uint64 { return binary.BigEndian.Uint64(r.take(8)) }
func (r *request) bytes() []byte  { return r.take(r.uint32()) }
func (r *request) string() string { return string(r.bytes()) }

// packet is a reply, with room for its length in front.
type packet []byte

func (r *request) reply(kind byte) packet { return packet{0, 0, 0, 0, kind}.uint32(r.id) }

func (p packet) framed() []byte {
	binary.BigEndian.PutUint32(p, uint32(len(p)-4))
	return p
}

func (p packet) uint32(n uint32) packet { return binary.BigEndian.AppendUint32(p, n) }
func (p packet) uint64(n uint64) packet { return binary.BigEndian.AppendUint64(p, n) }
func (p packet) string(s string) packet { return append(p.uint32(uint32(len(s))), s...) }

func (r *request) status(err error) packet {
	code, text := explain(err)
	return r.reply(typeStatus).uint32(code).string(text).string("en")
}

// explain passes on nothing of the store's: its ENOENT would tell the client that
// a file does not exist, and its text names places that are not the client's.
func explain(err error) (code uint32, text string) {
	errno, foreseen := err.(syscall.Errno) //nolint:errorlint // a wrapped one is the store's
	switch {
	case err == nil:
		return statusOK, "done"
	case errors.Is(err, errEOF):
		return statusEOF, err.Error()
	case errno == syscall.ENOENT || errno == syscall.ENOTDIR:
		return statusNoSuchFile, errno.Error()
	case errno == syscall.EACCES || errno == syscall.EPERM || errno == syscall.EROFS:
		return statusDenied, errno.Error()
	case errno == syscall.EBADMSG:
		return statusBadMessage, errno.Error()
	case errno == syscall.ENOTSUP:
		return statusUnsupported, errno.Error()
	case foreseen:
		return statusFailure, errno.Error()
	case errors.Is(err, syscall.ENOSPC):
		return statusFailure, "the store is full"
	case errors.Is(err, integrity.ErrTampered):
		return statusFailure, integrity.ErrTampered.Error() + ": the store was tampered with"
	}
	return statusFailure, "the store failed; the portal's log has the cause"
}
