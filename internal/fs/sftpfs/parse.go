package sftpfs

import (
	"syscall"

	"github.com/cloakroom/cloakroom/internal/fs/vfs"
)

// parse reads a whole request before any of it is done.
func (s *session) parse(kind byte, r *request) action {
	switch kind {
	case typeOpen:
		path, flags, a := r.string(), r.uint32(), r.attributes()
		return func() (packet, error) { return s.open(r, path, flags, a) }
	case typeOpendir:
		path := r.string()
		return func() (packet, error) { return s.openDir(r, path) }
	case typeClose:
		name := r.string()
		return s.onHandle(name, func(h *handle) (packet, error) { return nil, s.close(r, name, h) })
	case typeRead:
		name, offset, length := r.string(), r.uint64(), r.uint32()
		return s.onHandle(name, func(h *handle) (packet, error) { return nil, s.read(r, h, offset, length) })
	case typeWrite:
		name, offset, data := r.string(), r.uint64(), r.bytes()
		return s.onHandle(name, func(h *handle) (packet, error) { return nil, s.writeRun(r, name, h, offset, data) })
	case typeReaddir:
		return s.onHandle(r.string(), func(h *handle) (packet, error) { return s.list(r, h) })
	case typeFstat:
		return s.onHandle(r.string(), func(h *handle) (packet, error) {
			n, err := s.fs.Stat(h.ino)
			return r.reply(typeAttrs).attributes(n), err
		})
	case typeStat, typeLstat:
		path := r.string()
		return func() (packet, error) {
			at, err := s.existing(path, kind == typeStat)
			return r.reply(typeAttrs).attributes(at.inode), err
		}
	case typeRealpath:
		path := r.string()
		return func() (packet, error) {
			at, err := s.resolve(path, followLink)
			return r.oneName(at.path), err
		}
	case typeReadlink:
		path := r.string()
		return func() (packet, error) {
			target, err := s.readlink(path)
			return r.oneName(target), err
		}
	case typeExtended:
		return s.parseExtension(r)
	}
	return s.parseChange(kind, r)
}

func (s *session) parseChange(kind byte, r *request) action {
	switch kind {
	case typeSetstat:
		path, a := r.string(), r.attributes()
		return s.change(func() error { return s.setPath(path, a) })
	case typeFsetstat:
		name, a := r.string(), r.attributes()
		return s.onHandle(name, func(h *handle) (packet, error) {
			return s.change(func() error { return s.setHandle(h, a) })()
		})
	case typeRemove, typeRmdir:
		path := r.string()
		return s.change(func() error { return s.remove(path, kind == typeRmdir) })
	case typeMkdir:
		path, a := r.string(), r.attributes()
		return s.change(func() error { return s.makeAt(path, vfs.New{Mode: syscall.S_IFDIR | a.newMode(0o777)}) })
	case typeRename:
		from, to := r.string(), r.string()
		return s.change(func() error { return s.rename(from, to, vfs.NoReplace) })
	case typeSymlink:
		target, path := r.string(), r.string() // in OpenSSH's order, which clients follow, not the draft's
		return s.change(func() error { return s.symlink(target, path) })
	}
	return refusal(syscall.ENOTSUP)
}

func (s *session) parseExtension(r *request) action {
	switch r.string() {
	case "posix-rename@openssh.com":
		from, to := r.string(), r.string()
		return s.change(func() error { return s.rename(from, to, 0) })
	case "hardlink@openssh.com":
		from, to := r.string(), r.string()
		return s.change(func() error { return s.link(from, to) })
	case "fsync@openssh.com":
		return s.onHandle(r.string(), func(h *handle) (packet, error) { return nil, s.sync(r, h) })
	case "statvfs@openssh.com":
		return func() (packet, error) { return s.space(r) }
	}
	return refusal(syscall.ENOTSUP)
}

func (s *session) change(do func() error) action {
	if s.readOnly {
		return refusal(syscall.EROFS)
	}
	return func() (packet, error) { return nil, do() }
}

func (s *session) onHandle(name string, do func(*handle) (packet, error)) action {
	h := s.handles[name]
	if h == nil {
		return refusal(syscall.EBADF)
	}
	return func() (packet, error) { return do(h) }
}

func (r *request) oneName(name string) packet {
	const noAttributes = 0
	return r.reply(typeName).uint32(1).string(name).string(name).uint32(noAttributes)
}
