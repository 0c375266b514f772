package vfs

import (
	"strings"
	"syscall"

	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
)

const (
	// MaxName is the longest name, in bytes.
	MaxName   = 255
	maxTarget = 4095
	maxLinks  = 1<<31 - 1
)

// find returns a directory and its entry of that name, which has Ino 0 if there is none.
func (t *txn) find(parent uint64, name string) (dir *rows.Inode, entry rows.Entry, err error) {
	if len(name) > MaxName {
		return nil, entry, syscall.ENAMETOOLONG
	} else if name == "" || name == "." || name == ".." || strings.ContainsAny(name, "/\x00") {
		return nil, entry, syscall.EINVAL
	}
	value, _ := t.Get(rows.Key(parent, rows.KindName, name))
	entry = rows.DecodeEntry(value)
	entry.Name = name
	switch dir, err = t.inode(parent); {
	case err != nil:
	case !dir.IsDir():
		err = syscall.ENOTDIR
	case dir.Links == 0:
		err = syscall.ENOENT
	}
	return dir, entry, err
}

// existing is find for a name that must be there.
func (t *txn) existing(parent uint64, name string) (dir *rows.Inode, entry rows.Entry, n *rows.Inode, err error) {
	if dir, entry, err = t.find(parent, name); err == nil && entry.Ino == 0 {
		err = syscall.ENOENT
	} else if err == nil {
		n, err = t.inode(entry.Ino)
	}
	return dir, entry, n, err
}

// vacant is find for a name that must not be there.
func (t *txn) vacant(parent uint64, name string) (*rows.Inode, error) {
	dir, entry, err := t.find(parent, name)
	if err == nil && entry.Ino != 0 {
		err = syscall.EEXIST
	}
	return dir, err
}

// enter points a name at n. A name that is taken keeps its cookie, so that a
// listing in progress sees it exactly once.
func (t *txn) enter(dir *rows.Inode, at rows.Entry, n *rows.Inode) {
	if at.Cookie == 0 {
		dir.LastCookie++
		at.Cookie = dir.LastCookie
	}
	at.Ino, at.Type = n.Ino, n.Type()
	t.Put(rows.NumberKey(dir.Ino, rows.KindEntry, at.Cookie), at.Encode())
	t.Put(rows.Key(dir.Ino, rows.KindName, at.Name), rows.Entry{Ino: at.Ino, Type: at.Type, Cookie: at.Cookie}.Encode())
	n.Parent, n.Cookie = dir.Ino, at.Cookie
	t.count(dir, n, 1)
}

func (t *txn) leave(dir *rows.Inode, at rows.Entry, n *rows.Inode) {
	t.Delete(rows.NumberKey(dir.Ino, rows.KindEntry, at.Cookie))
	t.Delete(rows.Key(dir.Ino, rows.KindName, at.Name))
	t.count(dir, n, -1)
}

// count keeps a directory's size, which is its number of entries, and its links.
func (t *txn) count(dir, n *rows.Inode, change int) {
	if dir.Size += uint64(change); n.IsDir() {
		dir.Links += uint64(change)
	}
	t.modify(dir)
	t.touch(n)
}

// Lookup returns the inode of that name, with a hold on it. See Forget.
func (f *FS) Lookup(parent uint64, name string) (found rows.Inode, err error) {
	err = f.view(func(t *txn) error {
		_, _, n, err := t.existing(parent, name)
		t.hand(n, &found)
		return err
	})
	return found, f.report(err, parent, name)
}

// Remove is rmdir if isDir is set, and unlink if not.
func (f *FS) Remove(interrupt Interrupt, parent uint64, name string, isDir bool) error {
	return f.report(f.update(interrupt, volume.FreesRoom, func(t *txn) error {
		dir, entry, n, err := t.existing(parent, name)
		if err != nil {
			return err
		}
		t.leave(dir, entry, n)
		return t.unlink(n, isDir)
	}), parent, name)
}

// unlink takes a link from an inode that has lost a name.
func (t *txn) unlink(n *rows.Inode, isDir bool) error {
	switch {
	case n.IsDir() && !isDir:
		return syscall.EISDIR
	case !n.IsDir() && isDir:
		return syscall.ENOTDIR
	case isDir && n.Size > 0:
		return syscall.ENOTEMPTY
	case isDir:
		n.Links = 0
	default:
		n.Links--
	}
	if n.Links == 0 {
		t.orphan(n.Ino)
	}
	return nil
}

// Readlink returns a symbolic link's target.
func (f *FS) Readlink(ino uint64) (target string, err error) {
	err = f.view(func(t *txn) error {
		var found bool
		if target, found = t.Get(rows.Key(ino, rows.KindTarget, "")); !found {
			return syscall.EINVAL
		}
		return nil
	})
	return target, f.report(err, ino, "")
}

// List returns up to limit entries whose cookies come after the given one. An
// entry that stays in the directory is seen exactly once, whatever else changes.
func (f *FS) List(dir, after uint64, limit int) (entries []rows.Entry, err error) {
	err = f.view(func(t *txn) error {
		entries = entries[:0]
		t.Scan(rows.NumberKey(dir, rows.KindEntry, after+1), rows.End(dir, rows.KindEntry), func(_, value string) bool {
			entries = append(entries, rows.DecodeEntry(value))
			return len(entries) < limit
		})
		return nil
	})
	return entries, f.report(err, dir, "")
}
