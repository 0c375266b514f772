package sftpfs

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"syscall"

	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
)

// Folder is all that a client sees. The client acts as its owner and group.
type Folder struct {
	fs       *vfs.FS
	watcher  Watcher
	top      uint64
	uid, gid uint64
	readOnly bool
}

// OpenFolder makes the folder if it is missing, unless readOnly is set. It follows
// no link, which whoever may write to a folder above could have aimed anywhere.
// The watcher may be nil.
func OpenFolder(fs *vfs.FS, watcher Watcher, path string, readOnly bool) (*Folder, error) {
	f := &Folder{fs: fs, watcher: cmp.Or[Watcher](watcher, unwatched{}), readOnly: readOnly}
	dir, err := fs.Stat(rows.RootIno)
	if err != nil {
		return nil, err
	}
	for name := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '/' }) {
		if dir, err = f.enter(dir, name); err != nil {
			return nil, fmt.Errorf("cannot open the folder %q: %w", path, err)
		}
	}
	f.top, f.uid, f.gid = dir.Ino, dir.UID, dir.GID
	return f, nil
}

func (f *Folder) enter(dir rows.Inode, name string) (rows.Inode, error) {
	n, err := f.peek(dir.Ino, name)
	if is(err, syscall.ENOENT) && !f.readOnly {
		n, err = f.fs.Make(nil, dir.Ino, name, vfs.New{Mode: syscall.S_IFDIR | 0o755, UID: uint32(dir.UID), GID: uint32(dir.GID)})
		if err == nil {
			f.fs.Forget(n.Ino, 1)
			f.watcher.AttributesChanged(dir.Ino)
		} else if is(err, syscall.EEXIST) {
			n, err = f.peek(dir.Ino, name)
		}
	}
	if err == nil && !n.IsDir() {
		err = errors.New("a part of its path is a link or a file")
	}
	return n, err
}

// is matches the file system's own errors only, and none of the store's.
func is(err error, errno syscall.Errno) bool {
	return err == errno //nolint:errorlint // a wrapped one is the store's
}

// peek needs no hold, since an inode's number is never used again.
func (f *Folder) peek(dir uint64, name string) (rows.Inode, error) {
	n, err := f.fs.Lookup(dir, name)
	if err == nil {
		f.fs.Forget(n.Ino, 1)
	}
	return n, err
}

// The bits of a mode, for one class of user.
const (
	maySearch = 1 << iota
	mayWrite
	mayRead
)

func (f *Folder) owns(n rows.Inode) bool { return f.uid == 0 || f.uid == n.UID }

// permit does what the kernel does for the mount.
func (f *Folder) permit(n rows.Inode, wanted uint64) error {
	granted := n.Mode
	switch {
	case f.uid == 0:
		return nil
	case f.uid == n.UID:
		granted >>= 6
	case f.gid == n.GID:
		granted >>= 3
	}
	if granted&wanted != wanted {
		return syscall.EACCES
	}
	return nil
}

// permitName tells whether a name may be made, replaced or removed.
func (f *Folder) permitName(at place) error {
	if at.name == "" {
		return syscall.EINVAL
	}
	if at.exists() && at.dir.Mode&syscall.S_ISVTX != 0 && !f.owns(at.dir) && !f.owns(at.inode) {
		return syscall.EPERM
	}
	return f.permit(at.dir, mayWrite)
}
