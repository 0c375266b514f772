package sftpfs

import (
	"cmp"
	"strings"
	"syscall"

	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
)

func (s *session) permitNew(at place) error {
	if at.exists() {
		return syscall.EEXIST
	}
	return s.permitName(at)
}

// create returns the new inode with a hold on it.
func (s *session) create(at place, spec vfs.New) (rows.Inode, error) {
	if err := s.permitNew(at); err != nil {
		return rows.Inode{}, err
	}
	spec.UID, spec.GID = uint32(s.uid), uint32(s.gid)
	n, err := s.fs.Make(s.gone, at.dir.Ino, at.name, spec)
	return n, s.announce(err, at)
}

// announce tells the watcher of the folders of names, and of what the names led to, unless err is set.
func (s *session) announce(err error, places ...place) error {
	if err != nil {
		return err
	}
	for _, at := range places {
		if s.watcher.AttributesChanged(at.dir.Ino); at.exists() {
			s.watcher.AttributesChanged(at.inode.Ino)
		}
	}
	return nil
}

func (s *session) makeAt(path string, spec vfs.New) error {
	at, err := s.resolve(path, keepLink)
	if err != nil {
		return err
	}
	n, err := s.create(at, spec)
	if err == nil {
		s.fs.Forget(n.Ino, 1)
	}
	return err
}

func (s *session) symlink(target, path string) error {
	if target == "" || strings.Contains(target, "\x00") {
		return syscall.EINVAL
	}
	return s.makeAt(path, vfs.New{Mode: syscall.S_IFLNK | 0o777, Target: target})
}

func (s *session) readlink(path string) (string, error) {
	at, err := s.existing(path, keepLink)
	if err != nil {
		return "", err
	}
	return s.fs.Readlink(at.inode.Ino)
}

func (s *session) remove(path string, isDir bool) error {
	at, err := s.existing(path, keepLink)
	if err = cmp.Or(err, s.permitName(at)); err != nil {
		return err
	}
	return s.announce(s.fs.Remove(s.gone, at.dir.Ino, at.name, isDir), at)
}

func (s *session) rename(fromPath, toPath string, flags uint32) error {
	from, err := s.existing(fromPath, keepLink)
	if err != nil {
		return err
	}
	to, err := s.resolve(toPath, keepLink)
	if err = cmp.Or(err, s.permitName(from), s.permitName(to)); err == nil && from.inode.IsDir() && from.dir.Ino != to.dir.Ino {
		err = s.permit(from.inode, mayWrite)
	}
	if err != nil {
		return err
	}
	return s.announce(s.fs.Rename(s.gone, from.entry(), to.entry(), flags, vfs.New{}), from, to)
}

// link is stricter than Linux's protected_hardlinks: nobody may pin a device or a set-id file.
func (s *session) link(fromPath, toPath string) error {
	from, err := s.existing(fromPath, keepLink)
	if err != nil {
		return err
	}
	n := from.inode
	if n.Type() != syscall.S_IFREG || n.SetID() != 0 || !s.owns(n) && s.permit(n, mayRead|mayWrite) != nil {
		return syscall.EPERM
	}
	to, err := s.resolve(toPath, keepLink)
	if err = cmp.Or(err, s.permitNew(to)); err != nil {
		return err
	}
	if to.inode, err = s.fs.Link(s.gone, n.Ino, to.dir.Ino, to.name); err == nil {
		s.fs.Forget(n.Ino, 1)
	}
	return s.announce(err, to)
}
