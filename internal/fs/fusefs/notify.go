package fusefs

import (
	"math"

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
	m.adapter.server.InodeNotify(ino, int64(min(offset, math.MaxInt64)), int64(length))
}

// nameSeconds keeps a shared mount's names out of the kernel's cache. A notice to
// drop one waits for the folder's lock, even past SIGKILL, and the lock's holder
// would then wait for ever for our reply.
func (a *adapter) nameSeconds() uint64 {
	if a.shared {
		return 0
	}
	return cacheSeconds
}

// unorderedSeconds is attrSeconds for any reply but that to GetAttr. The kernel
// does not order those with our notices, so one that was overtaken would stay.
func (a *adapter) unorderedSeconds(n rows.Inode) uint64 {
	if a.shared {
		return 0
	}
	return attrSeconds(n)
}

// openFlags keeps reads and writes of a shared file out of the kernel's cache.
// The kernel drops a size that one of our notices has overtaken, so it would end
// reads at an old one, and cache an append in the place of another's.
func (a *adapter) openFlags() uint32 {
	if a.shared {
		return fuse.FOPEN_KEEP_CACHE | fuse.FOPEN_DIRECT_IO
	}
	return fuse.FOPEN_KEEP_CACHE
}
