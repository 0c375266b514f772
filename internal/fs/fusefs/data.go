package fusefs

import (
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/internal/fs/vfs"
)

// Open answers ENOSYS, which tells the kernel to open files without asking, and
// to keep their pages. A file in use is held by its lookup count.
func (a *adapter) Open(_ <-chan struct{}, _ *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	if !a.shared {
		return fuse.ENOSYS
	}
	out.OpenFlags = a.openFlags()
	return fuse.OK
}

// Flush answers ENOSYS too: close has nothing to wait for.
func (*adapter) Flush(<-chan struct{}, *fuse.FlushIn) fuse.Status { return fuse.ENOSYS }

func (a *adapter) Read(_ <-chan struct{}, in *fuse.ReadIn, dst []byte) (fuse.ReadResult, fuse.Status) {
	n, err := a.fs.Read(in.NodeId, in.Offset, dst[:in.Size])
	if err != nil {
		return nil, status(err) // given a result, go-fuse drops the error, and the file seems to end here
	}
	return fuse.ReadResultData(dst[:n]), fuse.OK
}

// Write also does what the kernel leaves out when a write bypasses its cache, as those
// to a shared mount do. The kernel then checks only the limits on a file's size. It does
// not ask where the file ends, remove its capabilities, or sync it.
func (a *adapter) Write(cancel <-chan struct{}, in *fuse.WriteIn, data []byte) (uint32, fuse.Status) {
	mapped := in.WriteFlags&fuse.WRITE_CACHE != 0
	if mapped {
		cancel = nil // nobody would write a mapped page again
	}
	direct := a.shared && !mapped
	offset, err := a.fs.WriteWith(cancel, in.NodeId, in.Offset, data, vfs.Writing{
		Append:           direct && in.Flags&unix.O_APPEND != 0,
		DropSetID:        in.WriteFlags&fuse.WRITE_KILL_SUIDGID != 0,
		DropCapabilities: direct,
	})
	if err == nil && direct {
		// Mappings must show the new bytes. A direct write keeps no page locked, so this may wait.
		a.server.InodeNotify(in.NodeId, int64(offset), int64(len(data)))
		// O_SYNC includes this bit, and the kernel sets it for RWF_SYNC and RWF_DSYNC too.
		if in.Flags&unix.O_DSYNC != 0 {
			err = a.fs.Sync()
		}
	}
	if err != nil {
		return 0, status(err)
	}
	return uint32(len(data)), fuse.OK
}

func (a *adapter) Fsync(<-chan struct{}, *fuse.FsyncIn) fuse.Status { return status(a.fs.Sync()) }

func (a *adapter) Fallocate(cancel <-chan struct{}, in *fuse.FallocateIn) fuse.Status {
	const zeroing = unix.FALLOC_FL_PUNCH_HOLE | unix.FALLOC_FL_ZERO_RANGE
	if in.Mode&^(zeroing|unix.FALLOC_FL_KEEP_SIZE) != 0 {
		return fuse.ENOTSUP
	}
	if in.Uid != 0 { // this request has no flag for it
		if err := a.dropSetID(cancel, in.NodeId); err != nil {
			return status(err)
		}
	}
	return status(a.fs.Allocate(cancel, in.NodeId, in.Offset, in.Length, in.Mode&zeroing != 0, in.Mode&unix.FALLOC_FL_KEEP_SIZE == 0))
}

func (a *adapter) Lseek(_ <-chan struct{}, in *fuse.LseekIn, out *fuse.LseekOut) fuse.Status {
	if in.Whence != unix.SEEK_DATA && in.Whence != unix.SEEK_HOLE {
		return fuse.EINVAL
	}
	offset, err := a.fs.Seek(in.NodeId, in.Offset, in.Whence == unix.SEEK_HOLE)
	out.Offset = offset
	return status(err)
}
