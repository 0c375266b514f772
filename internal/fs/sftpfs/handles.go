package sftpfs

import (
	"cmp"
	"strconv"
	"sync"
	"syscall"

	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
)

const (
	openRead = 1 << iota
	openWrite
	openAppend
	openCreate
	openTruncate
	openExclusive

	maxHandles = 1024
	// openTries bounds how often an open starts over as others change the name.
	openTries = 16
)

// handle follows an inode through renames. That of a file holds it, past an unlink too.
type handle struct {
	ino     uint64
	flags   uint32
	listing *listing // of a directory
	reads   sync.WaitGroup
	changed bool
	// failure is that of the first write that failed.
	failure error
}

func (s *session) hand(r *request, h *handle) packet {
	s.lastHandle++
	name := strconv.FormatUint(s.lastHandle, 36)
	s.handles[name] = h
	return r.reply(typeHandle).string(name)
}

func (s *session) release(h *handle) {
	if h.listing == nil {
		s.fs.Forget(h.ino, 1)
	}
}

func (s *session) open(r *request, path string, flags uint32, a attributes) (packet, error) {
	switch {
	case s.readOnly && flags&^openRead != 0:
		return nil, syscall.EROFS
	case len(s.handles) >= maxHandles:
		return nil, syscall.EMFILE
	}
	var err error
	for range openTries {
		var h *handle
		if h, err = s.tryOpen(path, flags, a); err == nil {
			return s.hand(r, h), nil
		} else if !is(err, syscall.EAGAIN) {
			break
		}
	}
	return nil, err
}

// tryOpen fails with EAGAIN if the name has changed since it was resolved.
func (s *session) tryOpen(path string, flags uint32, a attributes) (*handle, error) {
	exclusive := flags&openCreate != 0 && flags&openExclusive != 0
	at, err := s.resolve(path, !exclusive)
	switch {
	case err != nil:
		return nil, err
	case exclusive || flags&openCreate != 0 && !at.exists():
		n, err := s.create(at, vfs.New{Mode: syscall.S_IFREG | a.newMode(0o666)})
		if is(err, syscall.EEXIST) && !exclusive {
			err = syscall.EAGAIN
		}
		return &handle{ino: n.Ino, flags: flags, changed: true}, err
	case !at.exists():
		return nil, syscall.ENOENT
	case at.inode.IsDir():
		return nil, syscall.EISDIR
	}
	n, err := s.fs.Lookup(at.dir.Ino, at.name)
	if is(err, syscall.ENOENT) {
		return nil, syscall.EAGAIN
	} else if err != nil {
		return nil, err
	}
	if err := s.prepare(n, flags); err != nil {
		s.fs.Forget(n.Ino, 1)
		return nil, err
	}
	return &handle{ino: n.Ino, flags: flags, changed: flags&openTruncate != 0}, nil
}

// prepare checks that a file may be opened so, and truncates it if that is asked.
func (s *session) prepare(n rows.Inode, flags uint32) (err error) {
	switch {
	case n.IsDir() || n.Type() == syscall.S_IFLNK:
		return syscall.EAGAIN
	case n.Type() != syscall.S_IFREG:
		return syscall.EACCES
	case flags&openRead != 0:
		err = s.permit(n, mayRead)
	}
	if flags&(openWrite|openTruncate) != 0 {
		err = cmp.Or(err, s.permit(n, mayWrite))
	}
	if err == nil && flags&openTruncate != 0 {
		err = s.set(n, attributes{Size: new(uint64(0))})
	}
	return err
}

// close is the point of durability. The handle is gone even if it fails.
func (s *session) close(r *request, name string, h *handle) error {
	h.reads.Wait()
	delete(s.handles, name)
	s.release(h)
	if !h.changed {
		return h.failure
	}
	return s.sync(r, h)
}

// sync lets other requests go on meanwhile, so that many files share a commit.
func (s *session) sync(r *request, h *handle) error {
	failure := h.failure
	s.syncs <- struct{}{}
	s.background.Go(func() {
		s.send(r.status(cmp.Or(failure, s.fs.Sync())))
		<-s.syncs
	})
	return errAnswered
}
