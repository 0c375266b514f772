package sftpfs

import (
	"bytes"
	"encoding/binary"
	"sync"
	"syscall"
)

// inputBuffer bounds a run of writes. It holds a little more than the block cache fetches at once.
const inputBuffer = 544 << 10

var runBuffers = sync.Pool{New: func() any { return new([inputBuffer]byte) }}

// writeRun does a write together with those that continue it and have arrived. Else
// clients who write at once would get their files shuffled finely in the packs, and
// reading one back would fetch the others too.
func (s *session) writeRun(r *request, name string, h *handle, offset uint64, data []byte) error {
	if h.flags&openWrite == 0 {
		return syscall.EBADF
	}
	buffer := runBuffers.Get().(*[inputBuffer]byte)
	defer runBuffers.Put(buffer)
	requests := []*request{r}
	for {
		next, more := s.takeWrite(name, offset+uint64(len(data)))
		if next == nil {
			break
		}
		if len(requests) == 1 {
			data = append(buffer[:0], data...)
		}
		requests, data = append(requests, next), append(data, more...)
	}
	err := s.write(h, offset, data)
	var replies bytes.Buffer
	for _, r := range requests {
		replies.Write(r.status(err).framed())
	}
	s.sendFramed(replies.Bytes())
	return errAnswered
}

// takeWrite takes the next packet if it is all here, and writes to that place. It never waits.
func (s *session) takeWrite(name string, offset uint64) (r *request, data []byte) {
	arrived, _ := s.in.Peek(s.in.Buffered()) // that much cannot fail
	body := (&request{rest: arrived}).bytes()
	if len(body) < 9 || len(body) > maxPacket || body[0] != typeWrite {
		return nil, nil
	}
	r = &request{id: binary.BigEndian.Uint32(body[1:]), rest: body[5:]}
	if r.string() != name || r.uint64() != offset {
		return nil, nil
	}
	if data = r.bytes(); r.short {
		return nil, nil
	}
	_, _ = s.in.Discard(4 + len(body)) // nor can this
	return r, data
}
