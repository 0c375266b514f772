package sftpfs

import (
	"math"
	"syscall"

	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
)

const (
	hasSize = 1 << iota
	hasOwner
	hasMode
	hasTimes

	umask = 0o022
)

// attributes is what a client asks to have set.
type attributes vfs.Change

// attributes come last in a request, so any extended ones can be left unread.
func (r *request) attributes() (a attributes) {
	flags := r.uint32()
	if flags&hasSize != 0 {
		a.Size = new(r.uint64())
	}
	if flags&hasOwner != 0 {
		a.UID, a.GID = new(r.uint32()), new(r.uint32())
	}
	if flags&hasMode != 0 {
		a.Mode = new(r.uint32() & (0o777 | syscall.S_ISVTX)) // never a type, nor a set-id bit
	}
	if flags&hasTimes != 0 {
		a.Atime, a.Mtime = &rows.Time{Sec: uint64(r.uint32())}, &rows.Time{Sec: uint64(r.uint32())}
	}
	return a
}

func (a attributes) newMode(otherwise uint32) uint32 {
	if a.Mode == nil {
		return otherwise &^ umask
	}
	return *a.Mode &^ umask
}

func (p packet) attributes(n rows.Inode) packet {
	seconds := func(t rows.Time) uint32 { return uint32(min(max(int64(t.Sec), 0), math.MaxUint32)) }
	return p.uint32(hasSize | hasOwner | hasMode | hasTimes).uint64(n.Size).uint32(uint32(n.UID)).uint32(uint32(n.GID)).
		uint32(uint32(n.Mode)).uint32(seconds(n.Atime)).uint32(seconds(n.Mtime))
}

func (s *session) setPath(path string, a attributes) error {
	at, err := s.existing(path, followLink)
	if err == nil && a.Size != nil {
		err = s.permit(at.inode, mayWrite)
	}
	if err != nil {
		return err
	}
	return s.set(at.inode, a)
}

func (s *session) setHandle(h *handle, a attributes) error {
	if a.Size != nil && h.flags&openWrite == 0 {
		return syscall.EBADF
	}
	n, err := s.fs.Stat(h.ino)
	if err != nil {
		return err
	}
	h.changed = true
	return s.set(n, a)
}

func (s *session) set(n rows.Inode, a attributes) error {
	keeps := func(wanted *uint32, has uint64) bool {
		return wanted == nil || *wanted == math.MaxUint32 || uint64(*wanted) == has
	}
	switch {
	case !keeps(a.UID, n.UID) || !keeps(a.GID, n.GID):
		return syscall.EPERM
	case a.Mode != nil && (!s.owns(n) || !n.IsDir() && n.Type() != syscall.S_IFREG):
		return syscall.EPERM
	case a.Mtime != nil && !s.owns(n) && s.permit(n, mayWrite) != nil: // SFTP cannot say "now"
		return syscall.EPERM
	case a.Mode == nil && a.Size == nil && a.Mtime == nil:
		return nil
	}
	if a.Mode != nil && n.IsDir() {
		*a.Mode |= uint32(n.Mode & syscall.S_ISGID) // a shared folder stays one
	}
	a.UID, a.GID, a.DropSetID = nil, nil, a.Size != nil
	s.awaitReads(n.Ino)
	if _, err := s.fs.SetAttr(s.gone, n.Ino, vfs.Change(a)); err != nil {
		return err
	}
	if a.Size != nil {
		s.watcher.ContentChanged(n.Ino, 0, 0)
	} else {
		s.watcher.AttributesChanged(n.Ino)
	}
	return nil
}

func (s *session) space(r *request) (packet, error) {
	const readOnlyFlag, noSetIDFlag = 1, 2
	flags := uint64(noSetIDFlag)
	if s.readOnly {
		flags |= readOnlyFlag
	}
	c, err := s.fs.Capacity()
	p := r.reply(typeExtendedReply)
	for _, n := range []uint64{
		vfs.BlockSize, vfs.BlockSize, c.Blocks, c.FreeBlocks, c.FreeBlocks, c.Inodes, c.FreeInodes, c.FreeInodes, 0, flags, vfs.MaxName,
	} {
		p = p.uint64(n)
	}
	return p, err
}
