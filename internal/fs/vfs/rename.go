package vfs

import (
	"syscall"

	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
)

// The flags of Rename, with Linux's values.
const (
	NoReplace = 1 << iota
	Exchange
	Whiteout
)

// Place is a name in a directory.
type Place struct {
	Dir  uint64
	Name string
}

// Rename is renameat2. A whiteout that it leaves belongs to the given owner.
func (f *FS) Rename(interrupt Interrupt, from, to Place, flags uint32, owner New) error {
	if flags >= Whiteout<<1 || flags&Exchange != 0 && flags != Exchange {
		return syscall.EINVAL
	}
	return f.report(f.update(interrupt, volume.FreesRoom, func(t *txn) error {
		fromDir, fromEntry, moved, err := t.existing(from.Dir, from.Name)
		if err != nil {
			return err
		}
		toDir, toEntry, err := t.find(to.Dir, to.Name)
		switch {
		case err != nil:
			return err
		case toEntry.Ino != 0 && flags&NoReplace != 0:
			return syscall.EEXIST
		case toEntry.Ino == 0 && flags == Exchange:
			return syscall.ENOENT
		case toEntry.Ino == moved.Ino:
			return nil
		}
		if err := t.refuseLoop(moved, toDir); err != nil {
			return err
		}
		var other *rows.Inode
		if toEntry.Ino != 0 {
			if other, err = t.inode(toEntry.Ino); err == nil && flags == Exchange {
				err = t.refuseLoop(other, fromDir)
			} else if err == nil {
				err = t.unlink(other, moved.IsDir())
			}
			if err != nil {
				return err
			}
			t.count(toDir, other, -1)
		}
		t.leave(fromDir, fromEntry, moved)
		if flags == Exchange {
			t.enter(fromDir, fromEntry, other)
		}
		t.enter(toDir, toEntry, moved)
		if flags&Whiteout != 0 {
			whiteout := &rows.Inode{Mode: syscall.S_IFCHR, UID: uint64(owner.UID), GID: uint64(owner.GID), Links: 1}
			t.add(whiteout)
			t.enter(fromDir, fromEntry, whiteout)
		}
		return nil
	}), from.Dir, from.Name)
}

// refuseLoop keeps a directory from being moved below itself.
func (t *txn) refuseLoop(moved, into *rows.Inode) (err error) {
	if !moved.IsDir() || moved.Parent == into.Ino {
		return nil
	}
	for ; err == nil && into.Ino != rows.RootIno; into, err = t.inode(into.Parent) {
		if into.Ino == moved.Ino {
			return syscall.EINVAL
		}
	}
	return err
}
