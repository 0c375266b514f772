package fusefs

import (
	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
)

// We clear set-id bits ourselves (CAP_HANDLE_KILLPRIV_V2). That spares the kernel
// a request before each chown, and before each write but a file's first.

// attrSeconds keeps a set-id file out of the kernel's cache, since the reply to
// a write cannot tell it that the mode has changed.
func attrSeconds(n rows.Inode) uint64 {
	if n.SetID() != 0 {
		return 0
	}
	return cacheSeconds
}

func (a *adapter) dropSetID(cancel <-chan struct{}, ino uint64) error {
	n, err := a.fs.Stat(ino)
	if err == nil && n.SetID() != 0 {
		_, err = a.fs.SetAttr(cancel, ino, vfs.Change{DropSetID: true})
	}
	return err
}

// dropsSetID also covers chown(-1, -1), which comes as a change of nothing, from
// anyone. A failure to stat will fail the change too.
func (a *adapter) dropsSetID(in *fuse.SetAttrIn) bool {
	if in.Valid != 0 {
		return in.Valid&fuse.FATTR_KILL_SUIDGID != 0
	}
	n, _ := a.fs.Stat(in.NodeId)
	return in.Caller.Uid == 0 || uint64(in.Caller.Uid) == n.UID
}
