package vfs

import (
	"context"
	"errors"
	"time"

	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

const (
	reapAtClose = 10 * time.Second
	// reapPause gathers the unlinks of an rm -r into few rounds.
	reapPause = 50 * time.Millisecond
)

func choreKey(ino uint64) string { return rows.NumberKey(0, rows.KindChore, ino) }

// orphan has an inode removed once nobody holds it, also after a crash.
func (t *txn) orphan(ino uint64) {
	t.Put(choreKey(ino), "")
	t.Then(func() {
		t.fs.mu.Lock()
		defer t.fs.mu.Unlock()
		if t.fs.holds[ino] > 0 {
			t.fs.orphans[ino] = struct{}{}
		} else {
			t.fs.wakeReaper()
		}
	})
}

// Forget gives back holds on an inode. It never waits.
func (f *FS) Forget(ino, holds uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.holds[ino] > holds {
		f.holds[ino] -= holds
		return
	}
	delete(f.holds, ino)
	if _, orphaned := f.orphans[ino]; orphaned {
		delete(f.orphans, ino)
		f.wakeReaper()
	}
}

func (f *FS) held(ino uint64) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.holds[ino] > 0
}

func (f *FS) wakeReaper() {
	select {
	case f.wake <- struct{}{}:
	default:
	}
}

func (f *FS) reapOnDemand(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-f.wake:
		}
		pause := reapPause
		err := f.Reap(ctx)
		f.Volume.Note(volume.Reaping, err)
		if err != nil {
			f.wakeReaper()
			pause = f.Volume.Options().CommitEvery
		}
		select {
		case <-ctx.Done():
		case <-time.After(pause):
		}
	}
}

// Reap removes the rows of files that are deleted or truncated. It passes over
// those that are damaged.
func (f *FS) Reap(ctx context.Context) error {
	select {
	case f.reaping <- struct{}{}:
		defer func() { <-f.reaping }()
	case <-ctx.Done():
		return ctx.Err()
	}
	for ino := uint64(0); ctx.Err() == nil; {
		var found, done bool
		err := f.view(func(t *txn) error {
			found = false
			t.Scan(choreKey(ino), rows.End(0, rows.KindChore), func(key, _ string) bool {
				t.Then(func() { ino, found = rows.Number(key), true })
				return false
			})
			return nil
		})
		if err != nil || !found {
			return f.passOver(err, rows.RootIno)
		}
		err = f.update(ctx.Done(), volume.FreesRoom, func(t *txn) (err error) {
			done, err = t.doChore(ino)
			return err
		})
		if err := f.passOver(err, ino); err != nil {
			return err
		}
		if done || err != nil {
			ino++
		}
	}
	return ctx.Err()
}

func (f *FS) passOver(err error, ino uint64) error {
	if errors.Is(err, integrity.ErrTampered) {
		_ = f.report(err, ino, "")
		return nil
	}
	return err
}

// trim takes one step towards the end of a truncation.
func (t *txn) trim(n *rows.Inode) (done bool) {
	if n.Trimming != 0 && t.punch(n, n.Size, MaxSize, batch) < MaxSize {
		return false
	}
	if n.Trimming = 0; n.Links > 0 {
		t.Delete(choreKey(n.Ino))
	}
	return true
}

// doChore takes one step, and tells whether that is all for now.
func (t *txn) doChore(ino uint64) (done bool, err error) {
	n, err := t.inode(ino)
	if err != nil {
		return false, err
	}
	if n.Links > 0 || t.fs.held(ino) {
		return t.trim(n), nil
	}
	if t.punch(n, 0, MaxSize, batch) < MaxSize {
		return false, nil
	}
	t.changed = nil
	t.Scan(rows.Key(ino, 0, ""), rows.Key(ino+1, 0, ""), func(key, _ string) bool {
		t.Delete(key)
		return true
	})
	c := readCounters(t.Tx)
	t.Put(countersKey, rows.Pack(c.LastIno, c.Inodes-1))
	t.Delete(choreKey(ino))
	return true, nil
}
