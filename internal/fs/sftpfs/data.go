package sftpfs

import (
	"cmp"
	"sync"
	"syscall"

	"github.com/cloakroom/cloakroom/internal/fs/vfs"
)

const (
	// readUnits of readUnit bytes may be in flight, which is SSH's window.
	readUnit  = 32 << 10
	readUnits = 64
	maxRead   = maxPacket - 1024
	// dataHeader is the length, type, ID and count of a reply to a read.
	dataHeader = 13
)

var readBuffers = sync.Pool{New: func() any { return new([dataHeader + readUnit]byte) }}

// read fetches in the background but answers in order, which clients need if they
// are to resume a download.
func (s *session) read(r *request, h *handle, offset uint64, length uint32) error {
	if h.flags&openRead == 0 {
		return syscall.EBADF
	}
	length = min(length, maxRead)
	units := max((length+readUnit-1)/readUnit, 1)
	for range units {
		s.reads <- struct{}{}
	}
	before, answered := s.lastRead, make(chan struct{})
	s.lastRead = answered
	read := s.fs.PlanRead(h.ino, offset, length)
	h.reads.Add(1)
	s.background.Go(func() {
		var buffer []byte
		if units == 1 {
			pooled := readBuffers.Get().(*[dataHeader + readUnit]byte)
			defer readBuffers.Put(pooled)
			buffer = pooled[:dataHeader+length]
		} else {
			buffer = make([]byte, dataHeader+length)
		}
		reply := r.data(read, buffer)
		h.reads.Done()
		if before != nil {
			<-before
		}
		s.send(reply)
		close(answered)
		for range units {
			<-s.reads
		}
	})
	return errAnswered
}

func (r *request) data(read func([]byte) (int, error), buffer []byte) packet {
	n, err := read(buffer[dataHeader:])
	if err != nil || n == 0 && len(buffer) > dataHeader {
		return r.status(cmp.Or(err, errEOF))
	}
	copy(buffer, r.reply(typeData).uint32(uint32(n)))
	return buffer[:dataHeader+n]
}

// awaitReads keeps a change from showing in a read that was sent before it.
func (s *session) awaitReads(ino uint64) {
	if len(s.reads) == 0 {
		return
	}
	for _, h := range s.handles {
		if h.ino == ino {
			h.reads.Wait()
		}
	}
}

func (s *session) write(h *handle, offset uint64, data []byte) error {
	s.awaitReads(h.ino)
	offset, err := s.fs.WriteWith(s.gone, h.ino, offset, data, vfs.Writing{Append: h.flags&openAppend != 0, DropSetID: true})
	h.changed, h.failure = true, cmp.Or(h.failure, err)
	if err == nil && len(data) > 0 {
		s.watcher.ContentChanged(h.ino, offset, uint64(len(data)))
	}
	return err
}
