package fusefs

import (
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
)

func (a *adapter) entry(n rows.Inode) fuse.EntryOut {
	return fuse.EntryOut{NodeId: n.Ino, EntryValid: a.nameSeconds(), AttrValid: a.unorderedSeconds(n), Attr: attr(n)}
}

func (a *adapter) Lookup(_ <-chan struct{}, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	n, err := a.fs.Lookup(in.NodeId, name)
	if *out = a.entry(n); status(err) == fuse.ENOENT {
		return fuse.OK // node 0 lets the kernel remember the absence
	}
	return status(err)
}

func (a *adapter) Forget(ino, count uint64) { a.fs.Forget(ino, count) }

func (a *adapter) create(cancel <-chan struct{}, in *fuse.InHeader, name string, spec vfs.New, out *fuse.EntryOut) fuse.Status {
	spec.UID, spec.GID = in.Uid, in.Gid
	n, err := a.fs.Make(cancel, in.NodeId, name, spec)
	*out = a.entry(n)
	return status(err)
}

// Create answers ENOSYS, so that the kernel uses Mknod and opens the file without
// asking. It then has nothing to release either.
func (*adapter) Create(<-chan struct{}, *fuse.CreateIn, string, *fuse.CreateOut) fuse.Status {
	return fuse.ENOSYS
}

func (a *adapter) Tmpfile(cancel <-chan struct{}, in *fuse.CreateIn, out *fuse.CreateOut) fuse.Status {
	n, err := a.fs.MakeUnnamed(cancel, in.NodeId, vfs.New{Mode: syscall.S_IFREG | in.Mode&0o7777, UID: in.Uid, GID: in.Gid})
	out.EntryOut, out.OpenFlags = a.entry(n), a.openFlags()
	return status(err)
}

func (a *adapter) Mknod(cancel <-chan struct{}, in *fuse.MknodIn, name string, out *fuse.EntryOut) fuse.Status {
	return a.create(cancel, &in.InHeader, name, vfs.New{Mode: in.Mode, Rdev: in.Rdev}, out)
}

func (a *adapter) Mkdir(cancel <-chan struct{}, in *fuse.MkdirIn, name string, out *fuse.EntryOut) fuse.Status {
	return a.create(cancel, &in.InHeader, name, vfs.New{Mode: syscall.S_IFDIR | in.Mode&0o7777}, out)
}

func (a *adapter) Symlink(cancel <-chan struct{}, in *fuse.InHeader, target, name string, out *fuse.EntryOut) fuse.Status {
	return a.create(cancel, in, name, vfs.New{Mode: syscall.S_IFLNK | 0o777, Target: target}, out)
}

func (a *adapter) Readlink(_ <-chan struct{}, in *fuse.InHeader) ([]byte, fuse.Status) {
	target, err := a.fs.Readlink(in.NodeId)
	return []byte(target), status(err)
}

func (a *adapter) Link(cancel <-chan struct{}, in *fuse.LinkIn, name string, out *fuse.EntryOut) fuse.Status {
	n, err := a.fs.Link(cancel, in.Oldnodeid, in.NodeId, name)
	*out = a.entry(n)
	return status(err)
}

func (a *adapter) Unlink(cancel <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return status(a.fs.Remove(cancel, in.NodeId, name, false))
}

func (a *adapter) Rmdir(cancel <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return status(a.fs.Remove(cancel, in.NodeId, name, true))
}

func (a *adapter) Rename(cancel <-chan struct{}, in *fuse.RenameIn, from, to string) fuse.Status {
	return status(a.fs.Rename(cancel, vfs.Place{Dir: in.NodeId, Name: from}, vfs.Place{Dir: in.Newdir, Name: to},
		in.Flags, vfs.New{UID: in.Uid, GID: in.Gid}))
}
