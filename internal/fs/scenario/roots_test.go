package scenario

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cloakroom/cloakroom/internal/fs/anchor"
	"github.com/cloakroom/cloakroom/internal/fs/gc"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

// addRoots leaves the store as if its last writer had gone on for that many commits
// and deleted nothing. That is much quicker than to make them. The state folder stays behind.
func (s *site) addRoots(count int) {
	const purpose = "fs root"
	state, err := anchor.OpenState(s.state)
	must(s.t, err)
	must(s.t, state.Close())
	head := s.namesIn("roots")[0]
	var parent pack.ID
	must(s.t, parent.UnmarshalText([]byte(head[strings.Index(head, "-")+1:])))
	var root map[string]any
	if !anchor.OpenJSON(state.Key, purpose, parent, s.store.Objects()[head], &root) {
		s.t.Fatalf("cannot open %s", head)
	}
	version := uint64(root["version"].(float64))
	for range count {
		version++
		root["version"], root["parent"] = version, parent
		id, sealed := anchor.SealJSON(state.Key, purpose, root)
		must(s.t, s.store.Put(s.t.Context(), anchor.Ref{Version: version, ID: id}.Name(), sealed))
		parent = id
	}
}

// relisted is a store that lists in a way of its own.
type relisted struct {
	store.Store
	list func(ctx context.Context, folder, after string, visit func(store.Object) error) error
}

func (r relisted) List(ctx context.Context, folder, after string, visit func(store.Object) error) error {
	return r.list(ctx, folder, after, visit)
}

func (s *site) openThrough(wrapped store.Store) (*vfs.FS, error) {
	o := s.options
	o.OpenStore = func(string) (store.Store, error) { return wrapped, nil }
	return vfs.Open(s.t.Context(), s.state, o)
}

// listingFromTheStart is a server that ignores where a listing is to begin.
func (s *site) listingFromTheStart() store.Store {
	return relisted{s.store, func(ctx context.Context, folder, _ string, visit func(store.Object) error) error {
		return s.store.List(ctx, folder, "", visit)
	}}
}

func TestRollbackIsToldFromATakeoverThoughOldRootsAreListed(t *testing.T) {
	s := newSite(t)
	old := s.store.Objects()
	s.session("a")
	s.store.Restore(old)
	_, err := s.openThrough(s.listingFromTheStart())
	expectRefusal(t, err, true, "rolled back")
}

func TestNoNumberOfOldRootsLocksTheUserOut(t *testing.T) {
	const oldRoots = 21_000
	s := stocked(t)
	s.addRoots(oldRoots)
	s.watchDeletions(anyName)
	_, err := s.tryOpen()
	expectRefusal(t, err, false, "fs recover")
	s.mustRecover("")
	_, _, err = s.recoverInto(s.state, "")
	must(t, err)
	s.mustRepair()

	f, err := s.openThrough(s.listingFromTheStart())
	must(t, err)
	commitOften(t, f, 2)
	expectSound(t, f)
	must(t, f.Close())

	deletions := s.watchDeletions(noName)
	f = s.open()
	eventually(t, "the old roots went unasked", func() bool { return deletions.Load() > oldRoots && f.Volume.Status().Trash == 0 })
	must(t, gc.Run(t.Context(), f))
	if roots := len(s.namesIn("roots")); roots != 1 || deletions.Load() > oldRoots+100 {
		t.Errorf("%d deletions left %d roots, want about %d and 1", deletions.Load(), roots, oldRoots)
	}
	expectStock(t, f)
}

func TestCommitListsNoOldRoots(t *testing.T) {
	const commits = 50
	s := newSite(t)
	s.watchDeletions(anyName)
	var listed atomic.Int64
	f, err := s.openThrough(relisted{s.store, func(ctx context.Context, folder, after string, visit func(store.Object) error) error {
		return s.store.List(ctx, folder, after, func(o store.Object) error {
			listed.Add(1)
			return visit(o)
		})
	}})
	must(t, err)
	commitOften(t, f, commits)
	must(t, f.Abort())
	if got := listed.Load(); got > 4*commits {
		t.Errorf("%d commits listed %d objects, want at most %d", commits, got, 4*commits)
	}
}

func TestListingOfRootsThatNeverEndsIsRefused(t *testing.T) {
	s := newSite(t)
	_, err := s.openThrough(relisted{s.store, func(_ context.Context, _, _ string, visit func(store.Object) error) error {
		for i := range 100_000 {
			if err := visit(store.Object{Name: fmt.Sprint("roots/junk", i)}); err != nil {
				return err
			}
		}
		return errors.New("the listing was read to its end")
	}})
	expectRefusal(t, err, false, "cannot have written")
}

func TestListingOfPacksThatNeverEndsDoesNotHoldUpGC(t *testing.T) {
	s := newSite(t)
	f, err := s.openThrough(relisted{s.store, func(ctx context.Context, folder, after string, visit func(store.Object) error) error {
		if folder != pack.Folder {
			return s.store.List(ctx, folder, after, visit)
		}
		for range 1_000_000 {
			if err := visit(store.Object{Name: "packs/junk"}); err != nil {
				return err
			}
		}
		return errors.New("the listing was read to its end")
	}})
	must(t, err)
	must(t, errors.Join(gc.Run(t.Context(), f), f.Close()))
}

// After a rollback, the older root leads to all that is left of the volume.
func TestSweepSparesOldRootsWhileTheHeadIsLost(t *testing.T) {
	s := stocked(t)
	old := s.store.Objects()
	f := s.open()
	must(t, f.Volume.EmptyTrash())
	s.store.Restore(old)
	err := errors.Join(f.Volume.Sweep(t.Context()), f.Volume.EmptyTrash())
	if roots := s.namesIn("roots"); !errors.Is(err, integrity.ErrTampered) || len(roots) != 1 {
		t.Errorf("Sweep = %v and left the roots %v, want tampering and the older root", err, roots)
	}
	if f.Volume.Alarms() == 0 {
		t.Error("the alarms = 0, want more")
	}
}
