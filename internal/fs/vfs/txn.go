package vfs

import (
	"slices"
	"syscall"

	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/tree"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
)

// rowsCost is a generous guess at what a change adds to the tree.
const rowsCost = 1024

// txn is one run of a transaction. It has one copy of each inode that it uses,
// and writes back those that changed.
type txn struct {
	*tree.Tx
	fs      *FS
	now     rows.Time
	inodes  []*rows.Inode
	changed []*rows.Inode
}

func (f *FS) run(tx *tree.Tx, body func(*txn) error) error {
	t := &txn{Tx: tx, fs: f, now: rows.Now()}
	if err := body(t); err != nil {
		return err
	}
	for _, n := range t.changed {
		t.Put(rows.Key(n.Ino, rows.KindInode, ""), n.Encode())
	}
	return nil
}

func (f *FS) view(body func(*txn) error) error {
	return f.Volume.View(func(tx *tree.Tx) error { return f.run(tx, body) })
}

func (f *FS) update(interrupt Interrupt, room volume.Room, body func(*txn) error) error {
	if err := f.Volume.Admit(interrupt, room, rowsCost); err != nil {
		return err
	}
	return f.Volume.Update(func(tx *tree.Tx) error { return f.run(tx, body) })
}

func (t *txn) inode(ino uint64) (*rows.Inode, error) {
	for _, n := range t.inodes {
		if n.Ino == ino {
			return n, nil
		}
	}
	value, found := t.Get(rows.Key(ino, rows.KindInode, ""))
	if !found {
		return nil, syscall.ENOENT
	}
	n := rows.DecodeInode(ino, value)
	t.inodes = append(t.inodes, n)
	return n, nil
}

func (t *txn) save(n *rows.Inode) {
	if !slices.Contains(t.changed, n) {
		t.changed = append(t.changed, n)
	}
}

// touch records a change of an inode, and modify one of its content.
func (t *txn) touch(n *rows.Inode) {
	n.Ctime = t.now
	t.save(n)
}

func (t *txn) modify(n *rows.Inode) {
	n.Mtime = t.now
	t.touch(n)
}

var countersKey = rows.Key(0, rows.KindCounter, "")

func readCounters(tx *tree.Tx) (c rows.Counters) {
	value, _ := tx.Get(countersKey)
	rows.Unpack(value, &c.LastIno, &c.Inodes)
	return c
}

// add gives a new inode its number and times.
func (t *txn) add(n *rows.Inode) {
	c := readCounters(t.Tx)
	n.Ino, n.Atime = c.LastIno+1, t.now
	t.Put(countersKey, rows.Pack(n.Ino, c.Inodes+1))
	t.modify(n)
}

// hand gives the caller an inode, and a hold on it.
func (t *txn) hand(n *rows.Inode, to *rows.Inode) {
	t.Then(func() {
		*to = *n
		t.fs.mu.Lock()
		defer t.fs.mu.Unlock()
		t.fs.holds[n.Ino]++
	})
}
