package scenario

import (
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/fs/gc"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

// pileUp opens the volume, and leaves roots and packs in its trash that the store has refused.
func (s *site) pileUp(commits int) *vfs.FS {
	s.t.Helper()
	s.watchDeletions(anyName)
	f := s.open()
	// From then on the background backs off, so that no drain of its own races with the test.
	eventually(s.t, "the refusal showed", func() bool { return f.Volume.Status().Failing[volume.Deleting] != "" })
	commitOften(s.t, f, commits)
	if err := f.Volume.EmptyTrash(); !errors.Is(err, errDenied) {
		s.t.Fatalf("EmptyTrash = %v, want a refusal", err)
	}
	return f
}

func TestTrashOfAnIdleVolumeSurvivesARollback(t *testing.T) {
	s := stocked(t)
	old := s.store.Objects()
	f := s.pileUp(3)
	s.store.Restore(old)
	deletions := s.watchDeletions(noName)
	if err := f.Volume.EmptyTrash(); !errors.Is(err, integrity.ErrTampered) || deletions.Load() != 0 {
		t.Errorf("EmptyTrash = %v after %d deletions, want tampering and none", err, deletions.Load())
	}
	must(t, f.Abort())
	recovered, _ := s.mustRecover("")
	expectStock(t, recovered.open())
}

func TestRollbackDuringALongDrainEndsIt(t *testing.T) {
	const commits, batch = 200, 64
	s := newSite(t)
	old := s.store.Objects()
	f := s.pileUp(commits)
	var deletions atomic.Int64
	s.store.SetHook(func(verb, _ string, after bool) error {
		if verb == "delete" && after && deletions.Add(1) == 1 {
			s.store.Restore(old)
		}
		return nil
	})
	if err := f.Volume.EmptyTrash(); !errors.Is(err, integrity.ErrTampered) || deletions.Load() > batch {
		t.Errorf("EmptyTrash = %v after %d deletions, want tampering after at most %d", err, deletions.Load(), batch)
	}
}

// In both cases the head can be read, so only the commit knows that something is wrong.
func TestNothingIsDeletedAfterACommitMetTamperingOrAFence(t *testing.T) {
	for what, failCommit := range map[string]func(*site, *vfs.FS) error{
		"tampering": func(s *site, f *vfs.FS) error {
			defer s.store.Restore(s.store.Objects())
			s.store.Restore(nil)
			return f.Sync()
		},
		"fence": func(s *site, f *vfs.FS) error {
			must(s.t, s.withCopiedState().open().Abort())
			return f.Sync()
		},
	} {
		t.Run(what, func(t *testing.T) {
			s := newSite(t)
			f := s.pileUp(3)
			must(t, f.SetXattr(nil, top, "user.b", "", 0))
			if failCommit(s, f) == nil {
				t.Fatal("the commit succeeded, want it to fail")
			}
			deletions := s.watchDeletions(noName)
			if err := f.Volume.EmptyTrash(); err == nil || deletions.Load() != 0 {
				t.Errorf("EmptyTrash = %v after %d deletions, want an error and none", err, deletions.Load())
			}
		})
	}
}

func TestDeletionsAfterACommitReadNoRoot(t *testing.T) {
	const commits = 20
	s := newSite(t)
	f := s.open()
	must(t, f.Volume.EmptyTrash())
	var reads atomic.Int64
	s.store.SetHook(func(verb, name string, after bool) error {
		if verb == "get" && after && strings.HasPrefix(name, "roots/") {
			reads.Add(1)
		}
		return nil
	})
	for range commits {
		commitOften(t, f, 1)
		eventually(t, "the trash went", func() bool { return f.Volume.Status().Trash == 0 })
	}
	if got := reads.Load(); got > commits/2 { // a stall of the machine costs a read
		t.Errorf("%d commits read %d roots, want about none", commits, got)
	}
}

// leaveSparsePacks leaves three quarters of each pack unused, which is 36 MiB in all.
func (s *site) leaveSparsePacks() {
	const files = 384
	s.options.PackSlices, s.options.Backlog = 256, 16<<20
	f := s.open()
	content := noise(1, 128<<10)
	for i := range files {
		put(s.t, f, name(i), content)
	}
	must(s.t, f.Sync())
	for i := range files {
		if i%4 != 0 {
			must(s.t, f.Remove(nil, top, name(i), false))
		}
	}
	must(s.t, f.Reap(s.t.Context()))
	commitOften(s.t, f, 2)
	must(s.t, f.Close())
}

func TestGCRestsOnlyWhileNoDeletionSucceeds(t *testing.T) {
	const compacted = 24 << 20
	sparse := newSiteWith(t, 0)
	sparse.leaveSparsePacks()
	stubborn := sparse.namesIn("roots")[0]
	open := func(t *testing.T, every time.Duration, refused func(string) bool) (*site, *vfs.FS) {
		s := sparse.clone()
		s.t, s.options.CommitEvery = t, every
		s.watchDeletions(refused)
		return s, s.open()
	}
	isStubborn := func(name string) bool { return name == stubborn }

	t.Run("one refused, on demand", func(t *testing.T) {
		s, f := open(t, time.Hour, isStubborn)
		if err := gc.Run(t.Context(), f); !errors.Is(err, errDenied) || s.store.Size() > compacted {
			t.Errorf("gc = %v and left %d bytes, want a refusal and at most %d", err, s.store.Size(), compacted)
		}
	})
	t.Run("one refused, in the background", func(t *testing.T) {
		s, f := open(t, 5*time.Millisecond, isStubborn)
		collectInBackground(t, f)
		eventually(t, "the store shrank", func() bool { return s.store.Size() < compacted })
	})
	t.Run("all refused", func(t *testing.T) {
		const every = 2 * time.Millisecond
		began := time.Now()
		s, f := open(t, every, anyName)
		size, version := s.store.Size(), f.Volume.Status().Version
		collectInBackground(t, f)
		eventually(t, "gc tried", func() bool { return f.Volume.Status().Version >= version+2 })
		time.Sleep(200 * every)
		status := f.Volume.Status()
		most := 4 + 2*uint64(time.Since(began)/(120*every)) // two commits for each try
		if commits, grown := status.Version-version, s.store.Size()-size; commits > most || grown > 4<<20 {
			t.Errorf("gc made %d commits and added %d bytes, want at most %d and next to none", commits, grown, most)
		}
		if len(status.Failing) != 1 || status.Failing[volume.Deleting] == "" {
			t.Errorf("the failing tasks = %v, want only deletions", status.Failing)
		}
		s.watchDeletions(noName)
		eventually(t, "the store shrank", func() bool { return s.store.Size() < compacted })
	})
}

func TestManyRefusedObjectsHoldUpNoNewOnes(t *testing.T) {
	s := newSite(t)
	f := s.pileUp(100)
	stubborn := s.namesIn("roots")
	s.watchDeletions(func(name string) bool { return slices.Contains(stubborn, name) })
	for range 2 { // each has now been in a batch
		_ = f.Volume.EmptyTrash()
	}
	commitOften(t, f, 3)
	_ = f.Volume.EmptyTrash()
	if got, want := len(s.namesIn("roots")), len(stubborn)+1; got != want {
		t.Errorf("the store has %d roots, want %d", got, want)
	}
}

// unaccounted is how many bytes of the store, beside the head and the reserve, the status leaves out.
func (s *site) unaccounted(f *vfs.FS) int64 {
	objects, roots, status := s.store.Objects(), s.namesIn("roots"), f.Volume.Status()
	size := s.store.Size() - len(objects["reserve"]) - len(objects[roots[len(roots)-1]])
	return int64(size) - status.Stored - status.TrashBytes
}

func TestStatusCountsTheWholePile(t *testing.T) {
	for what, names := range map[string]int{"with room for all names": 0, "with room for a few": 8} {
		t.Run(what, func(t *testing.T) {
			s := newSite(t)
			s.options.TrashNames = names
			f := s.pileUp(20)
			put(t, f, "a", noise(1, 1<<20))
			must(t, f.Sync())
			must(t, f.Remove(nil, top, "a", false))
			must(t, f.Reap(t.Context()))
			commitOften(t, f, 3)
			for _, when := range []string{"before a sweep", "after one", "after two"} {
				if got := s.unaccounted(f); got != 0 {
					t.Errorf("%s, the status leaves out %d bytes, want 0", when, got)
				}
				must(t, f.Volume.Sweep(t.Context()))
				_ = f.Volume.EmptyTrash()
			}
			must(t, f.Close())

			s.options.CommitEvery = time.Millisecond
			f = s.open()
			collectInBackground(t, f)
			eventually(t, "the next mount counted the pile", func() bool { return s.unaccounted(f) == 0 })
			s.watchDeletions(noName)
			eventually(t, "the pile went", func() bool { return f.Volume.Status().Trash == 0 && s.unaccounted(f) == 0 })
		})
	}
}

func TestTrashRemembersOnlySoManyNames(t *testing.T) {
	const names = 8
	s := newSite(t)
	s.options.TrashNames = names
	f := s.pileUp(60)
	deletions := s.watchDeletions(noName)
	must(t, f.Volume.EmptyTrash())
	if got := deletions.Load(); got > 4*names {
		t.Errorf("the trash had the names of %d objects, want at most %d", got, 4*names)
	}
	must(t, gc.Run(t.Context(), f))
	if waiting, roots, packs := f.Volume.Status().Trash, len(s.namesIn("roots")), len(s.namesIn("packs")); waiting != 0 || roots != 1 || packs > 3 {
		t.Errorf("gc left %d waiting, %d roots and %d packs, want 0, 1 and at most 3", waiting, roots, packs)
	}
	expectExactParity(t, f)
}
