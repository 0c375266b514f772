package vfs

import (
	"syscall"

	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
)

// New describes an inode to be made. Target is for a symbolic link.
type New struct {
	Mode, UID, GID, Rdev uint32
	Target               string
}

// Make creates a file of any type, and holds it.
func (f *FS) Make(interrupt Interrupt, parent uint64, name string, spec New) (made rows.Inode, err error) {
	if len(spec.Target) > maxTarget {
		return made, syscall.ENAMETOOLONG
	}
	err = f.update(interrupt, volume.NeedsRoom, func(t *txn) error {
		dir, err := t.vacant(parent, name)
		if err != nil {
			return err
		}
		n := t.create(dir, spec)
		t.enter(dir, rows.Entry{Name: name}, n)
		t.hand(n, &made)
		return nil
	})
	return made, f.report(err, parent, name)
}

// MakeUnnamed creates a file that goes with its last hold, unless it is linked.
func (f *FS) MakeUnnamed(interrupt Interrupt, parent uint64, spec New) (made rows.Inode, err error) {
	err = f.update(interrupt, volume.NeedsRoom, func(t *txn) error {
		dir, err := t.inode(parent)
		if err == nil {
			n := t.create(dir, spec)
			n.Links = 0
			t.hand(n, &made)
			t.orphan(n.Ino)
		}
		return err
	})
	return made, f.report(err, parent, "")
}

func (t *txn) create(dir *rows.Inode, spec New) *rows.Inode {
	n := &rows.Inode{Mode: uint64(spec.Mode), UID: uint64(spec.UID), GID: uint64(spec.GID), Rdev: uint64(spec.Rdev), Links: 1}
	if dir.Mode&syscall.S_ISGID != 0 {
		n.GID = dir.GID
	}
	t.add(n)
	switch n.Type() {
	case syscall.S_IFDIR:
		n.Links, n.Mode = 2, n.Mode|dir.Mode&syscall.S_ISGID
	case syscall.S_IFLNK:
		n.Size = uint64(len(spec.Target))
		t.Put(rows.Key(n.Ino, rows.KindTarget, ""), spec.Target)
	}
	return n
}

// Link gives an inode another name, and holds it.
func (f *FS) Link(interrupt Interrupt, ino, parent uint64, name string) (linked rows.Inode, err error) {
	err = f.update(interrupt, volume.NeedsRoom, func(t *txn) error {
		dir, err := t.vacant(parent, name)
		if err != nil {
			return err
		}
		n, err := t.inode(ino)
		switch {
		case err != nil:
			return err
		case n.IsDir():
			return syscall.EPERM
		case n.Links == maxLinks:
			return syscall.EMLINK
		case n.Links == 0 && !f.held(ino): // its removal may have begun
			return syscall.ENOENT
		case n.Links == 0 && n.Trimming == 0:
			t.Delete(choreKey(ino))
		}
		n.Links++
		t.enter(dir, rows.Entry{Name: name}, n)
		t.hand(n, &linked)
		return nil
	})
	return linked, f.report(err, parent, name)
}
