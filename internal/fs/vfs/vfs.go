// Package vfs is the file system: inodes, directories and file contents as rows
// of a volume. It knows nothing of FUSE, and leaves permissions to its caller.
// An error that POSIX foresees is a bare syscall.Errno.
package vfs

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/tree"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

// Interrupt is closed when the caller no longer wants to wait. It may be nil.
type Interrupt = <-chan struct{}

// FS may be shared by goroutines.
type FS struct {
	Volume *volume.Volume
	// BytesRead and BytesWritten count the contents of files.
	BytesRead, BytesWritten atomic.Uint64

	streams streams
	planned chan struct{} // a token for each read of PlanRead
	stop    context.CancelFunc
	reaper  sync.WaitGroup
	wake    chan struct{}
	reaping chan struct{} // one round of chores at a time
	closing atomic.Bool   // holds no longer keep a file whole

	mu sync.Mutex
	// holds counts what callers know of each inode. One that is held outlives its last name.
	holds   map[uint64]uint64
	orphans map[uint64]struct{} // held, and without a name
}

// Create makes a volume with an empty top directory that belongs to this user.
func Create(ctx context.Context, statePath, location string, o volume.Options) error {
	if err := volume.Create(ctx, statePath, location, o); err != nil {
		return err
	}
	f, err := Open(ctx, statePath, o)
	if err != nil {
		return err
	}
	return f.Close()
}

// Open opens a volume, and in the background finishes what a crash cut short.
func Open(ctx context.Context, statePath string, o volume.Options) (*FS, error) {
	v, err := volume.Open(ctx, statePath, o)
	if err != nil {
		return nil, err
	}
	f := &FS{
		Volume: v, wake: make(chan struct{}, 1), reaping: make(chan struct{}, 1),
		planned: make(chan struct{}, max(v.Options().BlockCache/4/plannedRead, 16)),
		holds:   map[uint64]uint64{}, orphans: map[uint64]struct{}{},
	}
	ctx, f.stop = context.WithCancel(context.WithoutCancel(ctx))
	if o.ReadOnly {
		return f, nil
	}
	if v.Blank() {
		if err := f.makeRoot(); err != nil {
			return nil, errors.Join(err, f.Abort())
		}
	}
	f.wakeReaper()
	f.reaper.Go(func() { f.reapOnDemand(ctx) })
	return f, nil
}

func (f *FS) makeRoot() error {
	return f.update(nil, volume.FreesRoom, func(t *txn) error {
		t.add(&rows.Inode{Mode: syscall.S_IFDIR | 0o755, UID: uint64(os.Geteuid()), GID: uint64(os.Getegid()), Links: 2, Parent: rows.RootIno})
		return nil
	})
}

// Close commits all changes. See volume.Volume.Close.
func (f *FS) Close() error {
	f.stop()
	f.closing.Store(true)
	f.mu.Lock()
	clear(f.holds)
	f.mu.Unlock()
	if !f.Volume.Options().ReadOnly && f.Volume.Health() == nil {
		ctx, cancel := context.WithTimeout(context.Background(), reapAtClose)
		defer cancel()
		_ = f.Reap(ctx) // the next Open goes on with it
	}
	defer f.reaper.Wait()
	return f.Volume.Close()
}

// Abort lets go of the volume as a crash would.
func (f *FS) Abort() error {
	f.stop()
	defer f.reaper.Wait()
	return f.Volume.Abort()
}

// report logs a failure that concerns an inode, or a name in it.
func (f *FS) report(err error, ino uint64, name string) error {
	if _, foreseen := err.(syscall.Errno); foreseen || err == nil { //nolint:errorlint // a wrapped one is the store's
		return err
	}
	if err = f.Volume.Explain(err); errors.Is(err, integrity.ErrTampered) {
		f.Volume.Alarm(f.Path(ino, name), err)
	} else if !errors.Is(err, syscall.ENOSPC) && !errors.Is(err, context.Canceled) {
		slog.Warn("an operation failed", "inode", ino, "error", err)
	}
	return err
}

// Path returns a path of an inode, or of a name in it, as far as it can be told.
func (f *FS) Path(ino uint64, name string) (path string) {
	if name != "" {
		path = "/" + name
	}
	for ino != rows.RootIno {
		var parent uint64
		var entry rows.Entry
		err := f.view(func(t *txn) error {
			n, err := t.inode(ino)
			if err == nil {
				value, _ := t.Get(rows.NumberKey(n.Parent, rows.KindEntry, n.Cookie))
				parent, entry = n.Parent, rows.DecodeEntry(value)
			}
			return err
		})
		if err != nil || entry.Ino != ino || len(path) > 1<<16 {
			return fmt.Sprintf("(inode %d)%s", ino, path)
		}
		ino, path = parent, "/"+entry.Name+path
	}
	if path == "" {
		return "/"
	}
	return path
}

// Inodes returns how many files of all types there are.
func (f *FS) Inodes() (count uint64, err error) {
	err = f.Volume.View(func(tx *tree.Tx) error {
		count = readCounters(tx).Inodes
		return nil
	})
	return count, f.report(err, rows.RootIno, "")
}

// Sync returns once all changes so far, to any file, would survive a crash.
func (f *FS) Sync() error {
	err := f.Volume.Sync()
	if err != nil {
		err = fmt.Errorf("cannot sync: %w", err) // never a bare errno
	}
	return f.report(err, rows.RootIno, "")
}
