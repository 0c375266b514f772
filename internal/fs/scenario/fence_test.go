package scenario

import (
	"errors"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cloakroom/cloakroom/internal/fs/anchor"
	"github.com/cloakroom/cloakroom/internal/fs/gc"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

func expectFenced(t *testing.T, err error) {
	t.Helper()
	if !errors.Is(err, anchor.ErrFenced) || errors.Is(err, integrity.ErrTampered) {
		t.Fatalf("got %v, want to be fenced", err)
	}
}

func TestSecondWriterIsRefused(t *testing.T) {
	s := newSite(t)
	old := s.withCopiedState()
	s.open()
	if _, err := s.tryOpen(); err == nil || !strings.Contains(err.Error(), "another process") {
		t.Errorf("the same state folder: %v", err)
	}
	_, err := old.tryOpen()
	expectFenced(t, err)
}

func TestFirstWriterIsFenced(t *testing.T) {
	for what, act := range map[string]func(*vfs.FS) error{
		"sync":  func(f *vfs.FS) error { return errors.Join(tryPut(f, "late", noise(3, 100)), f.Sync()) },
		"sweep": func(f *vfs.FS) error { return f.Volume.Sweep(t.Context()) },
		"read":  func(f *vfs.FS) error { _, err := get(f, "old"); return err },
	} {
		t.Run(what, func(t *testing.T) {
			s := newSite(t)
			first := s.open()
			put(t, first, "old", noise(1, 500_000))
			must(t, first.Sync())
			other := s.withCopiedState()
			second := other.open()
			must(t, second.Remove(nil, top, "old", false))
			put(t, second, "new", noise(2, 500_000))
			must(t, gc.Run(t.Context(), second))

			expectFenced(t, act(first))
			_, err := first.Stat(top)
			expectFenced(t, err)
			if first.Volume.Alarms() != 0 {
				t.Error("a second writer was taken for tampering")
			}
			must(t, second.Close())
			second = other.open()
			expect(t, second, "new", noise(2, 500_000))
			expectSound(t, second)
		})
	}
}

// The second writer comes in at each point of the first one's commit.
func TestRacingWritersLoseNothingAcknowledged(t *testing.T) {
	for point := int64(1); ; point++ {
		s := newSite(t)
		first := s.open()
		must(t, first.Volume.EmptyTrash()) // or its look for old roots would count as a point
		other := s.withCopiedState()
		var second *vfs.FS
		var seen atomic.Int64
		s.store.SetHook(func(verb, name string, _ bool) error {
			if verb == "delete" || !strings.HasPrefix(name, "roots") {
				return nil
			}
			if seen.Add(1) == point {
				second, _ = other.tryOpen()
			}
			return nil
		})
		put(t, first, "first", noise(1, 100))
		firstSynced := first.Sync() == nil
		if seen.Load() < point {
			break
		}
		if second == nil {
			if !firstSynced {
				t.Fatalf("point %d: nobody won", point)
			}
			continue
		}
		put(t, second, "second", noise(2, 100))
		must(t, second.Close())
		if second = other.open(); firstSynced {
			expect(t, second, "first", noise(1, 100))
		}
		expect(t, second, "second", noise(2, 100))
		expectSound(t, second)
	}
}

// The second writer adopts the first one's root, which the first then finds overtaken.
func TestLoserLeavesARootThatTheWinnerBuiltOn(t *testing.T) {
	s := newSite(t)
	first := s.open()
	other := s.withCopiedState()
	put(t, first, "first", noise(1, 100))
	var puts atomic.Int64
	claimed, lost, opened := make(chan struct{}), make(chan struct{}), make(chan error)
	s.store.SetHook(func(verb, name string, after bool) error {
		if verb == "put" && after && strings.HasPrefix(name, "roots") {
			switch puts.Add(1) {
			case 1:
				go func() { _, err := other.tryOpen(); opened <- err }()
				<-claimed
			case 2:
				close(claimed)
				<-lost
			}
		}
		return nil
	})
	err := first.Sync()
	close(lost)
	must(t, <-opened)
	expectFenced(t, err)
}

func TestSweepSparesPacksThatAreNotCommittedYet(t *testing.T) {
	s := newSite(t)
	f, uploaded := s.open(), make(chan struct{}, 100)
	s.store.SetHook(func(verb, _ string, after bool) error {
		if verb == "put" && after {
			uploaded <- struct{}{}
		}
		return nil
	})
	put(t, f, "a", noise(1, 100_000))
	<-uploaded
	must(t, f.Volume.Sweep(t.Context()))
	must(t, f.Volume.EmptyTrash())
	expect(t, s.clone().open(), "a", noise(1, 100_000))
}

func TestInitOverwritesNothing(t *testing.T) {
	s := newSite(t)
	if vfs.Create(t.Context(), t.TempDir(), "memory", s.wired()) == nil {
		t.Error("a second volume was made in the store")
	}
	empty := s.clone()
	empty.store.Restore(nil)
	if vfs.Create(t.Context(), s.state, "memory", empty.wired()) == nil {
		t.Error("the key was replaced")
	}
	expectSound(t, s.open())
}
