package fusefs

import (
	"errors"
	"strings"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
)

const (
	cacheSeconds = 3600
	ioSize       = 128 << 10
)

type adapter struct {
	fuse.RawFileSystem
	fs       *vfs.FS
	listings listings
	// shared is set if changes also come from elsewhere.
	shared bool
	server *fuse.Server
}

func (*adapter) String() string { return typeName }

// status passes on no errno of the store's but ENOSPC: its ENOENT, say, would
// tell the caller that a file does not exist.
func status(err error) fuse.Status {
	if errno, foreseen := err.(syscall.Errno); foreseen { //nolint:errorlint // a wrapped one is the store's
		return fuse.Status(errno)
	}
	switch {
	case err == nil:
		return fuse.OK
	case errors.Is(err, syscall.ENOSPC):
		return fuse.Status(syscall.ENOSPC)
	}
	return fuse.EIO
}

func attr(n rows.Inode) fuse.Attr {
	return fuse.Attr{
		Ino: n.Ino, Size: n.Size, Blocks: (n.Allocated + 511) / 512, Blksize: ioSize,
		Atime: n.Atime.Sec, Mtime: n.Mtime.Sec, Ctime: n.Ctime.Sec,
		Atimensec: uint32(n.Atime.Nsec), Mtimensec: uint32(n.Mtime.Nsec), Ctimensec: uint32(n.Ctime.Nsec),
		Mode: uint32(n.Mode), Nlink: uint32(n.Links), Rdev: uint32(n.Rdev),
		Owner: fuse.Owner{Uid: uint32(n.UID), Gid: uint32(n.GID)},
	}
}

func (a *adapter) GetAttr(_ <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	n, err := a.fs.Stat(in.NodeId)
	*out = fuse.AttrOut{AttrValid: attrSeconds(n), Attr: attr(n)}
	return status(err)
}

func ifSet[T any](in *fuse.SetAttrIn, bit uint32, value T) *T {
	if in.Valid&bit == 0 {
		return nil
	}
	return &value
}

func (a *adapter) SetAttr(cancel <-chan struct{}, in *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	change := vfs.Change{
		Mode: ifSet(in, fuse.FATTR_MODE, in.Mode), Size: ifSet(in, fuse.FATTR_SIZE, in.Size),
		UID: ifSet(in, fuse.FATTR_UID, in.Uid), GID: ifSet(in, fuse.FATTR_GID, in.Gid),
		Atime: ifSet(in, fuse.FATTR_ATIME, rows.Time{Sec: in.Atime, Nsec: uint64(in.Atimensec)}),
		Mtime: ifSet(in, fuse.FATTR_MTIME, rows.Time{Sec: in.Mtime, Nsec: uint64(in.Mtimensec)}),

		DropSetID: a.dropsSetID(in),
	}
	// The kernel's clock is coarser than ours, and would set times back.
	now := rows.Now()
	if in.Valid&fuse.FATTR_ATIME_NOW != 0 {
		change.Atime = &now
	}
	if in.Valid&fuse.FATTR_MTIME_NOW != 0 {
		change.Mtime = &now
	}
	n, err := a.fs.SetAttr(cancel, in.NodeId, change)
	*out = fuse.AttrOut{AttrValid: a.unorderedSeconds(n), Attr: attr(n)}
	return status(err)
}

func (a *adapter) StatFs(_ <-chan struct{}, _ *fuse.InHeader, out *fuse.StatfsOut) fuse.Status {
	c, err := a.fs.Capacity()
	*out = fuse.StatfsOut{
		Blocks: c.Blocks, Bfree: c.FreeBlocks, Bavail: c.FreeBlocks, Files: c.Inodes, Ffree: c.FreeInodes,
		Bsize: vfs.BlockSize, Frsize: vfs.BlockSize, NameLen: vfs.MaxName,
	}
	return status(err)
}

// supported leaves out ACLs, which would be stored but not enforced.
func supported(name string) bool {
	return strings.HasPrefix(name, "user.") || strings.HasPrefix(name, "trusted.") || strings.HasPrefix(name, "security.")
}

func fill(dst []byte, value string, err error) (uint32, fuse.Status) {
	if err == nil && copy(dst, value) < len(value) {
		return uint32(len(value)), fuse.ERANGE
	}
	return uint32(len(value)), status(err)
}

func (a *adapter) GetXAttr(_ <-chan struct{}, in *fuse.InHeader, name string, dst []byte) (uint32, fuse.Status) {
	if !supported(name) {
		return 0, fuse.ENOTSUP
	}
	value, err := a.fs.GetXattr(in.NodeId, name)
	return fill(dst, value, err)
}

func (a *adapter) ListXAttr(_ <-chan struct{}, in *fuse.InHeader, dst []byte) (uint32, fuse.Status) {
	names, err := a.fs.ListXattrs(in.NodeId)
	var list strings.Builder
	for _, name := range names {
		if in.Uid == 0 || !strings.HasPrefix(name, "trusted.") {
			list.WriteString(name + "\x00")
		}
	}
	return fill(dst, list.String(), err)
}

func (a *adapter) SetXAttr(cancel <-chan struct{}, in *fuse.SetXAttrIn, name string, value []byte) fuse.Status {
	if !supported(name) {
		return fuse.ENOTSUP
	} else if strings.IndexByte(name, '.') == len(name)-1 {
		return fuse.EINVAL // a namespace alone
	}
	return status(a.fs.SetXattr(cancel, in.NodeId, name, string(value), in.Flags))
}

func (a *adapter) RemoveXAttr(cancel <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	if !supported(name) {
		return fuse.ENOTSUP
	}
	return status(a.fs.RemoveXattr(cancel, in.NodeId, name))
}
