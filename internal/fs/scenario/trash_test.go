package scenario

import (
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/fs/fstest"
	"github.com/cloakroom/cloakroom/internal/fs/gc"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
)

var errDenied = errors.New("access denied")

// watchDeletions counts the store's deletions, and refuses those of the chosen names.
func (s *site) watchDeletions(refused func(name string) bool) (count *atomic.Int64) {
	count = new(atomic.Int64)
	s.store.SetHook(func(verb, name string, after bool) error {
		if verb != "delete" || after {
			return nil
		}
		count.Add(1)
		if refused(name) {
			return errDenied
		}
		return nil
	})
	return count
}

func anyName(string) bool { return true }
func noName(string) bool  { return false }

// namesIn returns the store's objects in a folder, sorted.
func (s *site) namesIn(folder string) (names []string) {
	for name := range s.store.Objects() {
		if strings.HasPrefix(name, folder+"/") {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

func commitOften(t *testing.T, f *vfs.FS, commits int) {
	t.Helper()
	for range commits {
		must(t, errors.Join(f.SetXattr(nil, top, "user.a", "", 0), f.Sync()))
	}
}

func TestCommitsDuringACheckCostTwoDeletionsEach(t *testing.T) {
	const commits = 200
	s := newSite(t)
	f := s.open()
	must(t, f.Volume.EmptyTrash())
	deletions := s.watchDeletions(noName)
	held, err := f.Volume.Retain(t.Context())
	must(t, err)
	commitOften(t, f, commits)
	must(t, f.Volume.EmptyTrash())
	if roots, packs := len(s.namesIn("roots")), len(s.namesIn("packs")); roots != 1 || packs < commits {
		t.Errorf("during the check the store has %d roots and %d packs, want 1 and at least %d", roots, packs, commits)
	}
	held.Release()
	must(t, f.Volume.EmptyTrash())
	if got, packs := deletions.Load(), len(s.namesIn("packs")); got > 2*commits || packs > 3 {
		t.Errorf("%d commits caused %d deletions and left %d packs, want at most %d and 3", commits, got, packs, 2*commits)
	}
}

func TestRefusedDeletionsAreNotTriedAtEachCommit(t *testing.T) {
	const commits = 100
	s := newSite(t)
	deletions := s.watchDeletions(anyName)
	f := s.open()
	eventually(t, "the refusal showed", func() bool { return f.Volume.Status().Failing[volume.Deleting] != "" })
	before := deletions.Load()
	commitOften(t, f, commits)
	if tries, waiting := deletions.Load()-before, f.Volume.Status().Trash; tries != 0 || waiting < 2*commits-2 {
		t.Errorf("%d commits caused %d deletions and left %d waiting, want 0 and about %d", commits, tries, waiting, 2*commits)
	}
	if err := f.Volume.EmptyTrash(); !errors.Is(err, errDenied) || deletions.Load()-before > 32 {
		t.Errorf("EmptyTrash = %v after %d deletions, want a refusal after at most 32", err, deletions.Load()-before)
	}
}

func TestOneRefusedObjectHoldsUpNoOther(t *testing.T) {
	s := newSite(t)
	s.options.CommitEvery = time.Millisecond
	stubborn := s.namesIn("roots")[0]
	s.watchDeletions(anyName)
	f := s.open()
	commitOften(t, f, 100)
	s.watchDeletions(func(name string) bool { return name == stubborn })
	eventually(t, "all other objects went", func() bool { return f.Volume.Status().Trash == 1 })
	if roots := s.namesIn("roots"); len(roots) != 2 || f.Volume.Status().Failing[volume.Deleting] == "" {
		t.Errorf("the store has %v, and %v are failing; want two roots, and deletions", roots, f.Volume.Status().Failing)
	}
	s.watchDeletions(noName)
	eventually(t, "the failure ended", func() bool { return len(f.Volume.Status().Failing) == 0 })
	expectExactParity(t, f)
}

func TestFailingDeletionOfPacksStillShowsDuringACheck(t *testing.T) {
	s := newSite(t)
	s.watchDeletions(func(name string) bool { return strings.HasPrefix(name, "packs/") })
	f := s.open()
	commitOften(t, f, 5)
	if err := gc.Run(t.Context(), f); !errors.Is(err, errDenied) {
		t.Fatalf("gc = %v, want a refusal", err)
	}
	held, err := f.Volume.Retain(t.Context())
	must(t, err)
	defer held.Release()
	must(t, f.Volume.EmptyTrash())
	if failing := f.Volume.Status().Failing; failing[volume.Deleting] == "" {
		t.Errorf("the failing tasks = %v, want deletions", failing)
	}
}

func collectInBackground(t *testing.T, f *vfs.FS) {
	var collector sync.WaitGroup
	collector.Go(func() { gc.Background(t.Context(), f) })
	t.Cleanup(collector.Wait)
}

func TestFailureToFreeADeletedFileShows(t *testing.T) {
	s := newSite(t)
	s.options.TreeCache, s.options.BlockCache = 1, 1
	f := s.open()
	for i := range 300 {
		put(t, f, name(i), nil)
	}
	held, err := f.Lookup(top, name(0))
	must(t, errors.Join(err, f.Remove(nil, top, name(0), false), f.Sync()))
	s.store.SetHook(away)
	f.Forget(held.Ino, 1)
	eventually(t, "reaping showed as failing", func() bool { return f.Volume.Status().Failing[volume.Reaping] != "" })
}

func TestBackgroundWorkThatFailsShowsUntilItSucceeds(t *testing.T) {
	s := stocked(t)
	s.options.CommitEvery = time.Millisecond
	s.store.SetHook(func(_, name string, _ bool) error {
		if name == "reserve" || name == "packs" { // the second is a listing
			return fstest.ErrAway
		}
		return nil
	})
	f := s.open()
	collectInBackground(t, f)
	awaitFailing := func(task volume.Task) {
		t.Helper()
		eventually(t, string(task)+" showed as failing", func() bool { return f.Volume.Status().Failing[task] != "" })
	}
	awaitFailing(volume.Reserving)
	awaitFailing(volume.Collecting)
	s.store.SetHook(away)
	awaitFailing(volume.Watching)
	must(t, f.SetXattr(nil, top, "user.a", "", 0))
	awaitFailing(volume.Committing)
	s.store.SetHook(nil)
	eventually(t, "all tasks succeeded", func() bool { return len(f.Volume.Status().Failing) == 0 })
}
