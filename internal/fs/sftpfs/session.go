// Package sftpfs serves a folder of a file system in version 3 of SFTP, with
// OpenSSH's extensions for fsync, rename, hard links and free space.
//
// Requests take effect in the order in which they were sent. Only reads run side
// by side, and waits for a commit beside all else. The server in pkg/sftp cannot
// be used for this: it reorders overlapping writes, applies fstat and fsetstat to
// whatever has the file's old name, and has no fsync.
package sftpfs

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync"
	"syscall"

	"github.com/cloakroom/cloakroom/internal/fs/vfs"
)

const (
	version = 3
	// maxPacket is OpenSSH's limit.
	maxPacket = 256 << 10
	maxSyncs  = 256
)

// Watcher keeps a cache that a client's changes outdate. It is told of each
// before the client is.
type Watcher interface {
	AttributesChanged(ino uint64)
	// ContentChanged takes a length of 0 for all from offset on.
	ContentChanged(ino, offset, length uint64)
}

type unwatched struct{}

func (unwatched) AttributesChanged(uint64)      {}
func (unwatched) ContentChanged(_, _, _ uint64) {}

type session struct {
	*Folder
	gone vfs.Interrupt
	in   *bufio.Reader

	handles    map[string]*handle
	lastHandle uint64
	// A token in reads stands for readUnit bytes in flight, and one in syncs for a wait.
	reads, syncs chan struct{}
	lastRead     chan struct{} // closed once it is answered
	background   sync.WaitGroup

	sending sync.Mutex
	out     io.Writer
}

// action is a request that has been parsed. It returns a reply, or an error or nil
// to be sent as a status, or errAnswered.
type action func() (packet, error)

var errAnswered = errors.New("the action sends its own reply")

// Serve answers one client until its stream ends. Closing gone ends it too,
// with requests left unread.
func (f *Folder) Serve(stream io.ReadWriter, gone vfs.Interrupt) error {
	s := &session{
		Folder: f, gone: gone, in: bufio.NewReader(stream), out: stream, handles: map[string]*handle{},
		reads: make(chan struct{}, readUnits), syncs: make(chan struct{}, maxSyncs),
	}
	defer s.finish()
	for greeted := false; ; greeted = true {
		select {
		case <-gone:
			return nil
		default:
		}
		body, err := s.receive()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		r := &request{id: binary.BigEndian.Uint32(body[1:]), rest: body[5:]}
		switch kind := body[0]; {
		case greeted:
			s.answer(kind, r)
		case kind != typeInit || r.id < version: // this packet has a version for an ID
			return errors.New("the client does not speak version 3 of SFTP")
		default:
			s.greet()
		}
	}
}

// receive returns a packet that is valid until the next call.
func (s *session) receive() ([]byte, error) {
	var length uint32
	if err := binary.Read(s.in, binary.BigEndian, &length); err != nil {
		return nil, err
	} else if length < 5 || length > maxPacket {
		return nil, fmt.Errorf("the client sent a packet of %d bytes", length)
	}
	if int(length) > s.in.Size() { // only a client who writes needs the room
		s.in = bufio.NewReaderSize(s.in, inputBuffer)
	}
	body, err := s.in.Peek(int(length))
	if err == nil {
		_, err = s.in.Discard(len(body))
	}
	return body, err
}

func (s *session) finish() {
	s.background.Wait()
	for _, h := range s.handles {
		s.release(h)
	}
}

func (s *session) send(p packet) { s.sendFramed(p.framed()) }

func (s *session) sendFramed(p []byte) {
	s.sending.Lock()
	defer s.sending.Unlock()
	_, _ = s.out.Write(p) // the next read fails too
}

func (s *session) greet() {
	p := (&request{id: version}).reply(typeVersion)
	for _, name := range []string{"posix-rename", "hardlink", "fsync"} {
		p = p.string(name + "@openssh.com").string("1")
	}
	s.send(p.string("statvfs@openssh.com").string("2"))
}

func (s *session) answer(kind byte, r *request) {
	act := s.parse(kind, r)
	if r.short {
		act = refusal(syscall.EBADMSG)
	}
	switch p, err := act(); {
	case errors.Is(err, errAnswered):
	case err != nil || p == nil:
		s.send(r.status(err))
	default:
		s.send(p)
	}
}

func refusal(err error) action { return func() (packet, error) { return nil, err } }
