package fusefs

import (
	"math"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/cloakroom/cloakroom/internal/fs/rows"
)

// Each of these returns once the kernel has forgotten what was outdated. They may
// wait for its requests, so must not be called from one. A failure means that it
// knew nothing, or that the mount is gone.

// AttributesChanged reports a change that did not go through the mount.
func (m *Mounted) AttributesChanged(ino uint64) {
	const keepPages = -1
	m.adapter.server.InodeNotify(ino, keepPages, 0)
}

// ContentChanged does so for a range, or with no length for all from offset on.
func (m *Mounted) ContentChanged(ino, offset, length uint64) {
	if m.adapter.server.InodeNotify(ino, int64(min(offset, math.MaxInt64)), int64(length)).Ok() {
		m.adapter.sizeInDoubt.Store(ino, nil)
	}
}

// NameChanged does so for a name that has come, gone or been replaced.
func (m *Mounted) NameChanged(dir uint64, name string) {
	m.adapter.server.EntryNotify(dir, name)
	m.AttributesChanged(dir)
}

// unorderedSeconds is attrSeconds for any reply but that to GetAttr. The kernel
// does not order those with our notices, so one that was overtaken would stay.
func (a *adapter) unorderedSeconds(n rows.Inode) uint64 {
	if a.shared {
		return 0
	}
	return attrSeconds(n)
}

// appendsBlindly tells whether the kernel has placed a write at an end of the
// file that others may have moved. It does not ask again before an append.
func (a *adapter) appendsBlindly(in *fuse.WriteIn) bool {
	if in.Flags&syscall.O_APPEND == 0 || in.WriteFlags&fuse.WRITE_CACHE != 0 {
		return false
	}
	_, doubted := a.sizeInDoubt.Load(in.NodeId)
	return doubted
}
