package scenario

import (
	"context"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/fs/store"
)

func TestRollbackUnderAnIdlePortalIsNamedAndAlarmsOnce(t *testing.T) {
	s := newSite(t)
	old := s.store.Objects()
	f := s.pileUp(3)
	current := s.store.Objects()
	for rollbacks := uint64(1); rollbacks <= 2; rollbacks++ {
		s.store.Restore(old)
		for range 3 {
			expectRefusal(t, f.Volume.EmptyTrash(), true, "rolled back")
		}
		if got := f.Volume.Alarms(); got != rollbacks {
			t.Errorf("the alarms = %d, want %d", got, rollbacks)
		}
		s.store.Restore(current)
		expectRefusal(t, f.Volume.EmptyTrash(), false, errDenied.Error())
	}
}

// The roots go first, so a slow deletion of one outlasts the commit's word for the packs.
func TestCommitVouchesForTheHeadOnlyBriefly(t *testing.T) {
	s := newSite(t)
	f := s.open()
	commitOften(t, f, 3)
	must(t, f.Volume.EmptyTrash())
	old := s.store.Objects()
	var packDeletions atomic.Int64
	var rolledBack atomic.Bool
	rollBack := sync.OnceFunc(func() {
		s.store.Restore(old)
		rolledBack.Store(true)
		time.Sleep(1100 * time.Millisecond)
	})
	s.store.SetHook(func(verb, name string, after bool) error {
		if verb == "delete" && after && strings.HasPrefix(name, "roots/") {
			rollBack()
		} else if verb == "delete" && after && rolledBack.Load() {
			packDeletions.Add(1)
		}
		return nil
	})
	commitOften(t, f, 1)
	eventually(t, "the trash went, or an alarm came", func() bool { return f.Volume.Alarms() > 0 || f.Volume.Status().Trash == 0 })
	if got := packDeletions.Load(); got != 0 {
		t.Errorf("%d packs were deleted after the rollback, want 0", got)
	}
}

func TestCommitDoesNotVouchForALaterListing(t *testing.T) {
	s := newSite(t)
	old := s.store.Objects()
	var armed, rolledBack atomic.Bool
	f, err := s.openThrough(relisted{s.store, func(ctx context.Context, folder, after string, visit func(store.Object) error) error {
		// Only the search for old roots lists them from the start.
		if folder == store.RootFolder && after == "" && armed.Load() && !rolledBack.Swap(true) {
			s.store.Restore(old)
		}
		return s.store.List(ctx, folder, after, visit)
	}})
	must(t, err)
	defer func() { _ = f.Abort() }()
	must(t, f.Volume.EmptyTrash())
	commitOften(t, f, 1)
	eventually(t, "the trash went", func() bool { return f.Volume.Status().Trash == 0 })
	armed.Store(true)
	must(t, f.SetXattr(nil, top, "user.a", "", 0))
	_ = f.Volume.Sweep(t.Context()) // its commit fails if a late round of deletions lists first
	eventually(t, "deleting ended or failed", func() bool {
		status := f.Volume.Status()
		return rolledBack.Load() && status.Trash == 0 || len(status.Failing) > 0
	})
	if got := len(s.store.Objects()); got < len(old) || len(s.namesIn("roots")) == 0 {
		t.Errorf("%d objects and the roots %v are left, want all %d of the older store", got, s.namesIn("roots"), len(old))
	}
}
