package scenario

import (
	"bytes"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/fs/gc"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/parity"
	"github.com/cloakroom/cloakroom/internal/fs/repair"
	"github.com/cloakroom/cloakroom/internal/fs/tree"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
)

func TestTruncationOfManyExtentsNeverShowsOldBytes(t *testing.T) {
	s := newSite(t)
	s.options.TreeCache = 8 << 20
	f := s.open()
	n, err := f.Make(nil, top, "comb", vfs.New{Mode: syscall.S_IFREG})
	must(t, err)
	for at := uint64(0); at < 10_000; at += 2 {
		must(t, f.Write(nil, n.Ino, at, []byte{1}))
	}
	_, err = f.SetAttr(nil, n.Ino, vfs.Change{Size: new(uint64(1))})
	must(t, errors.Join(err, f.Write(nil, n.Ino, 9999, []byte{1})))
	want := make([]byte, 10_000)
	want[0], want[9999] = 1, 1
	expect(t, f, "comb", want)
	expectSound(t, f)
}

// A pack is rewritten and deleted just as a reader, or gc itself, asks for it.
func TestPackThatGoesDuringAReadIsNoAlarm(t *testing.T) {
	for what, act := range map[string]func(*vfs.FS) error{
		"read": func(f *vfs.FS) error { _, err := get(f, "a"); return err },
		"gc":   func(f *vfs.FS) error { return gc.Run(t.Context(), f) },
	} {
		s := newSiteWith(t, 0) // with parity, a deletion would be the first to ask
		f := s.open()
		put(t, f, "a", noise(1, 1000))
		must(t, f.Sync())
		n, err := f.Lookup(top, "a")
		must(t, err)
		var struck atomic.Bool
		s.store.SetHook(func(verb, name string, _ bool) error {
			if verb == "get" && strings.HasPrefix(name, "packs/") && !struck.Swap(true) {
				return errors.Join(f.Write(nil, n.Ino, 0, noise(2, 1000)), f.Sync(), f.Volume.EmptyTrash())
			}
			return nil
		})
		if err := act(f); err != nil || !struck.Load() {
			t.Fatalf("%s: %v", what, err)
		}
		expect(t, f, "a", noise(2, 1000))
		expectSound(t, f)
	}
}

func TestGCDoesNotUndoAWriteThatOvertakesIt(t *testing.T) {
	s := newSite(t)
	f := s.open()
	want := noise(1, 1000)
	put(t, f, "a", want)
	n, err := f.Lookup(top, "a")
	must(t, errors.Join(err, f.Sync()))
	var struck atomic.Bool
	s.store.SetHook(func(verb, name string, _ bool) error {
		if verb == "get" && strings.HasPrefix(name, "packs/") && !struck.Swap(true) {
			return f.Write(nil, n.Ino, 500, []byte("newer"))
		}
		return nil
	})
	must(t, gc.Run(t.Context(), f))
	copy(want[500:], "newer")
	expect(t, f, "a", want)
	expectSound(t, f)
}

func TestCommitDuringAWriteKeepsItsPack(t *testing.T) {
	s := newSite(t)
	v := s.open().Volume
	must(t, v.WithData(noise(1, 100), func(spans []pack.Span) error {
		must(t, errors.Join(v.Update(func(*tree.Tx) error { return nil }), v.Commit(), v.EmptyTrash()))
		return v.Blocks.Read(spans[0], make([]byte, 100))
	}))
}

func TestDirectoriesStayATree(t *testing.T) {
	f := newSite(t).open()
	outer, err := f.Make(nil, top, "outer", vfs.New{Mode: syscall.S_IFDIR})
	must(t, err)
	inner, err := f.Make(nil, outer.Ino, "inner", vfs.New{Mode: syscall.S_IFDIR})
	must(t, err)
	above, below := vfs.Place{Dir: top, Name: "outer"}, vfs.Place{Dir: outer.Ino, Name: "inner"}
	for i, c := range [][2]error{
		{f.Rename(nil, above, vfs.Place{Dir: inner.Ino, Name: "loop"}, 0, vfs.New{}), syscall.EINVAL},
		{f.Rename(nil, below, above, vfs.Exchange, vfs.New{}), syscall.EINVAL},
		{f.Rename(nil, below, above, 0, vfs.New{}), syscall.ENOTEMPTY},
		{f.Rename(nil, below, vfs.Place{Dir: top, Name: "a/b"}, 0, vfs.New{}), syscall.EINVAL},
		{f.Rename(nil, below, vfs.Place{Dir: top, Name: "moved"}, vfs.Whiteout, vfs.New{}), nil},
	} {
		if !errors.Is(c[0], c[1]) {
			t.Errorf("rename %d: %v, want %v", i, c[0], c[1])
		}
	}
	if left, err := f.Lookup(outer.Ino, "inner"); err != nil || left.Mode != syscall.S_IFCHR {
		t.Errorf("the whiteout has mode %o: %v", left.Mode, err)
	}
	expectSound(t, f)
}

func TestManyWritersWithGCAndSyncs(t *testing.T) {
	s := newSite(t)
	s.options.CommitEvery, s.options.LocalSync, s.options.JournalLimit = 10*time.Millisecond, true, 1<<20
	f := s.open()
	var workers sync.WaitGroup
	for i := range 1000 {
		workers.Go(func() {
			err := errors.Join(tryPut(f, name(i), noise(i, 3000)), f.Sync())
			got, readErr := get(f, name(i))
			if i%2 == 0 {
				err = errors.Join(err, f.Remove(nil, top, name(i), false))
			}
			if i%200 == 0 {
				err = errors.Join(err, gc.Run(t.Context(), f))
			}
			if i == 500 {
				_, resizing := repair.Run(t.Context(), f, resizedTo(2*parity.MinSize))
				err = errors.Join(err, resizing)
			}
			if err = errors.Join(err, readErr); err != nil || !bytes.Equal(got, noise(i, 3000)) {
				t.Errorf("%s: %v", name(i), err)
			}
		})
	}
	workers.Wait()
	expectSound(t, f)
	must(t, f.Abort())
	f = s.open()
	for i := 1; i < 1000; i += 2 {
		expect(t, f, name(i), noise(i, 3000))
	}
	expectExactParity(t, f)
}

func TestOpeningReadsLittleOfALargeDirectory(t *testing.T) {
	s := newSite(t)
	s.options.TreeCache = 8 << 20
	f := s.open()
	for i := range 10_000 {
		put(t, f, name(i), nil)
	}
	must(t, f.Close())
	var gets atomic.Int64
	s.store.SetHook(func(verb, _ string, after bool) error {
		if verb == "get" && !after {
			gets.Add(1)
		}
		return nil
	})
	s.options.ReadOnly = true
	if expect(t, s.open(), name(7777), nil); gets.Load() > 6 {
		t.Errorf("%d reads", gets.Load())
	}
}

// SIGTERM closes a volume under its readers, and removes their unlinked files in steps.
func TestCloseShowsAReaderNoHalfRemovedFile(t *testing.T) {
	s := newSite(t)
	s.options.TreeCache, s.options.BlockCache = 300<<10, 1
	f := s.open()
	n, err := f.Make(nil, top, "comb", vfs.New{Mode: syscall.S_IFREG})
	must(t, err)
	for at := uint64(0); at < 10_000; at += 2 {
		must(t, f.Write(nil, n.Ino, at, []byte{1}))
	}
	must(t, errors.Join(f.Remove(nil, top, "comb", false), f.Sync(), f.Reap(t.Context())))
	var reading atomic.Bool
	s.store.SetHook(func(verb, _ string, after bool) error {
		if verb == "get" && !after && !reading.Swap(true) {
			defer reading.Store(false)
			first := []byte{0xee}
			if _, err := f.Read(n.Ino, 0, first); err == nil && first[0] != 1 {
				t.Errorf("read %d, where 1 was written", first[0])
			}
		}
		return nil
	})
	must(t, f.Close())
}
