package vfs

import (
	"syscall"

	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
)

// The flags of SetXattr, with Linux's values.
const (
	XattrCreate = 1 << iota
	XattrReplace
)

const (
	maxXattrValue = 64 << 10
	// maxXattrBytes bounds the names and values of one inode together.
	maxXattrBytes = 1 << 20
)

// GetXattr returns an extended attribute.
func (f *FS) GetXattr(ino uint64, name string) (value string, err error) {
	err = f.view(func(t *txn) error {
		n, err := t.inode(ino)
		if err != nil {
			return err
		}
		found := n.XattrBytes > 0
		if found {
			value, found = t.Get(rows.Key(ino, rows.KindXattr, name))
		}
		if !found {
			return syscall.ENODATA
		}
		return nil
	})
	return value, f.report(err, ino, "")
}

// ListXattrs returns the names of an inode's extended attributes.
func (f *FS) ListXattrs(ino uint64) (names []string, err error) {
	err = f.view(func(t *txn) error {
		names = nil
		t.Scan(rows.Key(ino, rows.KindXattr, ""), rows.End(ino, rows.KindXattr), func(key, _ string) bool {
			_, _, name := rows.Split(key)
			names = append(names, name)
			return true
		})
		return nil
	})
	return names, f.report(err, ino, "")
}

// SetXattr is setxattr.
func (f *FS) SetXattr(interrupt Interrupt, ino uint64, name, value string, flags uint32) error {
	if name == "" || len(name) > MaxName {
		return syscall.ERANGE
	} else if len(value) > maxXattrValue {
		return syscall.E2BIG
	}
	return f.report(f.update(interrupt, volume.NeedsRoom, func(t *txn) error {
		n, err := t.removeXattr(ino, name, flags)
		if err != nil {
			return err
		}
		if n.XattrBytes += uint64(len(name) + len(value)); n.XattrBytes > maxXattrBytes {
			return syscall.ENOSPC
		}
		t.Put(rows.Key(ino, rows.KindXattr, name), value)
		return nil
	}), ino, "")
}

// RemoveXattr is removexattr.
func (f *FS) RemoveXattr(interrupt Interrupt, ino uint64, name string) error {
	return f.report(f.update(interrupt, volume.FreesRoom, func(t *txn) error {
		_, err := t.removeXattr(ino, name, XattrReplace)
		return err
	}), ino, "")
}

func (t *txn) removeXattr(ino uint64, name string, flags uint32) (*rows.Inode, error) {
	key := rows.Key(ino, rows.KindXattr, name)
	old, found := t.Get(key)
	n, err := t.inode(ino)
	switch {
	case err != nil:
		return nil, err
	case found && flags&XattrCreate != 0:
		return nil, syscall.EEXIST
	case !found && flags&XattrReplace != 0:
		return nil, syscall.ENODATA
	case found:
		n.XattrBytes -= uint64(len(name) + len(old))
		t.Delete(key)
	}
	t.touch(n)
	return n, nil
}
