package scenario

import (
	"bytes"
	"context"
	"errors"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/fs/fstest"
	"github.com/cloakroom/cloakroom/internal/fs/gc"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("it never happened that", what)
		}
	}
}

func TestOutage(t *testing.T) {
	s := newSite(t)
	s.options.TreeCache = 8 << 20
	f := s.open()
	put(t, f, "cold", noise(1, 900_000))
	must(t, f.Sync())
	s.store.SetHook(away)
	if _, err := get(f, "cold"); !errors.Is(err, fstest.ErrAway) || errors.Is(err, integrity.ErrTampered) {
		t.Errorf("a read: %v", err)
	}
	put(t, f, "unsent", noise(2, 2<<20))
	if f.Sync() == nil || f.Volume.Health() == nil {
		t.Error("a sync succeeded without the store")
	}
	expect(t, f, "unsent", noise(2, 2<<20))
	impatient := make(chan struct{})
	close(impatient)
	if _, err := f.Make(impatient, top, "more", vfs.New{Mode: syscall.S_IFREG}); !errors.Is(err, syscall.EINTR) {
		t.Errorf("a writer was not held back by a full backlog: %v", err)
	}
	s.store.SetHook(nil)
	put(t, f, "later", nil)
	expect(t, f, "cold", noise(1, 900_000))
	eventually(t, "a sync worked", func() bool { return f.Sync() == nil })
	expect(t, s.clone().open(), "unsent", noise(2, 2<<20))
	expectSound(t, f)
}

func TestCloseWithoutTheStoreFailsAndKeepsTheChanges(t *testing.T) {
	s := newSite(t)
	f := s.open()
	put(t, f, "unsent", noise(1, 200_000))
	s.store.SetHook(away)
	if f.Close() == nil {
		t.Fatal("Close succeeded")
	}
	s.store.SetHook(nil)
	f = s.open()
	expect(t, f, "unsent", noise(1, 200_000))
	expectSound(t, f)
}

func TestFullQuota(t *testing.T) {
	s := newSite(t)
	s.options.Reserve, s.options.Backlog, s.options.TreeCache = 1<<20, 256<<10, 8<<20
	s.store.Limit(4 << 20)
	f := s.open()
	files := 0
	var err error
	for ; err == nil; files++ {
		err = tryPut(f, name(files), noise(files, 20_000))
	}
	if !errors.Is(err, syscall.ENOSPC) {
		t.Fatal(err)
	}
	must(t, f.Close())
	f = s.open()
	for i := range files - 1 {
		if expect(t, f, name(i), noise(i, 20_000)); i%3 != 0 {
			must(t, f.Remove(nil, top, name(i), false))
		}
	}
	if err := f.Volume.Replenish(); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("the store is not full: %v", err)
	}
	must(t, gc.Run(t.Context(), f))
	put(t, f, "again", noise(1, 500_000))
	expectSound(t, f)
}

func TestFullStoreMountsWithMoreInTheJournalThanFits(t *testing.T) {
	s := newSite(t)
	s.options.Reserve, s.options.TreeCache = 256<<10, 8<<20
	s.store.Limit(1 << 20)
	f := s.open()
	put(t, f, "kept", noise(1, 1000))
	put(t, f, "too much", noise(2, 3<<20))
	if err := f.Close(); !errors.Is(err, syscall.ENOSPC) {
		t.Fatal(err)
	}
	f = s.open()
	expect(t, f, "too much", noise(2, 3<<20))
	must(t, errors.Join(f.Remove(nil, top, "too much", false), f.Reap(t.Context())))
	eventually(t, "a commit fitted", func() bool { return f.Sync() == nil })
	must(t, gc.Run(t.Context(), f))
	expect(t, s.clone().open(), "kept", noise(1, 1000))
	expectSound(t, f)
}

func TestSpaceComesBackInTheBackground(t *testing.T) {
	s := newSite(t)
	s.options.CommitEvery, s.options.PackSlices, s.options.Backlog = 20*time.Millisecond, 256, 8<<20
	f := s.open()
	data := noise(1, 48<<20)
	put(t, f, "sparse", data)
	must(t, f.Sync())
	n, err := f.Lookup(top, "sparse")
	must(t, err)
	for at := 0; at < len(data); at += 512 << 10 {
		must(t, f.Allocate(nil, n.Ino, uint64(at), 500<<10, true, false))
		clear(data[at:][:500<<10])
	}
	ctx, stop := context.WithCancel(t.Context())
	var collector sync.WaitGroup
	collector.Go(func() { gc.Background(ctx, f) })
	eventually(t, "the store shrank", func() bool { return s.store.Size() < 16<<20 })
	stop()
	collector.Wait()
	expect(t, f, "sparse", data)
	expectSound(t, f)
}

func TestOrphanLivesWhileHeldAndGoesAfterACrash(t *testing.T) {
	s := newSite(t)
	f := s.open()
	put(t, f, "open", noise(1, 1<<20))
	n, err := f.Lookup(top, "open")
	must(t, errors.Join(err, f.Remove(nil, top, "open", false), gc.Run(t.Context(), f)))
	got := make([]byte, 1<<20)
	if _, err := f.Read(n.Ino, 0, got); err != nil || !bytes.Equal(got, noise(1, 1<<20)) {
		t.Fatalf("a file in use lost its data: %v", err)
	}
	crashed := s.clone()
	must(t, gc.Run(t.Context(), crashed.open()))
	if size := crashed.store.Size(); size > 100_000 {
		t.Errorf("the store still has %d bytes", size)
	}
}
