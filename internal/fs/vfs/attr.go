package vfs

import (
	"syscall"

	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
)

// MaxSize is the largest file.
const MaxSize = 1<<63 - 1

// Stat returns an inode.
func (f *FS) Stat(ino uint64) (found rows.Inode, err error) {
	err = f.view(func(t *txn) error {
		n, err := t.inode(ino)
		if err == nil {
			found = *n
		}
		return err
	})
	return found, f.report(err, ino, "")
}

// Change lists attributes to be set. Those that are nil stay.
type Change struct {
	Mode, UID, GID *uint32
	Size           *uint64
	Atime, Mtime   *rows.Time
	DropSetID      bool
}

// SetAttr applies a change, and returns the inode as it then is.
func (f *FS) SetAttr(interrupt Interrupt, ino uint64, c Change) (changed rows.Inode, err error) {
	err = f.whenTrimmed(interrupt, ino, func() error {
		return f.update(interrupt, volume.FreesRoom, func(t *txn) error {
			n, err := t.inode(ino)
			if err != nil {
				return err
			}
			if c.Size != nil {
				if err := t.resize(n, *c.Size); err != nil {
					return err
				}
			}
			if c.DropSetID {
				t.dropSetID(n)
			}
			c.apply(n)
			t.touch(n)
			changed = *n
			return nil
		})
	})
	return changed, f.report(err, ino, "")
}

// dropSetID takes away all that would let a program run with privileges.
func (t *txn) dropSetID(n *rows.Inode) {
	n.Mode &^= n.SetID()
	t.dropCapabilities(n)
}

func (t *txn) dropCapabilities(n *rows.Inode) {
	if n.XattrBytes > 0 && !n.IsDir() {
		_, _ = t.removeXattr(n.Ino, "security.capability", XattrReplace) // it fails if there is none
	}
}

func (c Change) apply(n *rows.Inode) {
	if c.Mode != nil {
		n.Mode = n.Type() | uint64(*c.Mode&0o7777)
	}
	if c.UID != nil {
		n.UID = uint64(*c.UID)
	}
	if c.GID != nil {
		n.GID = uint64(*c.GID)
	}
	if c.Atime != nil {
		n.Atime = *c.Atime
	}
	if c.Mtime != nil {
		n.Mtime = *c.Mtime
	}
}

// resize sets the size at once. Extents past it that are too many for one
// transaction become a chore, which is done before the file can grow again.
func (t *txn) resize(n *rows.Inode, size uint64) error {
	if err := writable(n); err != nil {
		return err
	}
	if size > MaxSize {
		return syscall.EFBIG
	}
	if size < n.Size && t.punch(n, size, MaxSize, batch) < MaxSize {
		n.Trimming = 1
		t.Put(choreKey(n.Ino), "")
		t.Then(t.fs.wakeReaper)
	}
	n.Size = size
	t.modify(n)
	return nil
}
