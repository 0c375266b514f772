package scenario

import (
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/fs/fstest"
	"github.com/cloakroom/cloakroom/internal/fs/gc"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

// With the default interval, these commits would take ten minutes.
func TestLongOutage(t *testing.T) {
	const commits, files = 120, 40
	for _, local := range []bool{false, true} {
		s := newSite(t)
		s.options.LocalSync, s.options.TreeCache, s.options.CommitEvery = local, 8<<20, time.Millisecond
		f := s.open()
		put(t, f, "before", noise(-1, 1000))
		must(t, f.Volume.Commit())
		var back atomic.Bool
		s.store.SetHook(func(string, string, bool) error {
			if back.Load() {
				return nil
			}
			return fstest.ErrAway
		})
		put(t, f, "first", noise(-2, 1000))
		written := make(chan error, 1)
		go func() { // twice what the backlog takes
			var err error
			for i := 0; i < files && err == nil; i++ {
				err = tryPut(f, name(i), noise(i, 50_000))
			}
			written <- err
		}()
		for range commits {
			if err := f.Volume.Commit(); err == nil || errors.Is(err, integrity.ErrTampered) {
				t.Fatalf("a commit without the store: %v", err)
			}
		}
		if backlog := f.Volume.Status().Backlog; backlog > s.options.Backlog*5/4 || len(written) > 0 {
			t.Errorf("the backlog has %d bytes, and %d writers are done", backlog, len(written))
		}
		if err := f.Sync(); (err == nil) != local {
			t.Errorf("local=%v: a sync gives %v", local, err)
		} else if local {
			expect(t, s.clone().open(), "first", noise(-2, 1000))
		}
		back.Store(true)
		must(t, <-written)
		eventually(t, "the backlog went unasked", func() bool { return f.Volume.Health() == nil && f.Volume.Status().Backlog == 0 })
		must(t, errors.Join(gc.Run(t.Context(), f), f.Close()))
		if alarms, size := f.Volume.Alarms(), s.store.Size(); alarms > 0 || size > files*50_000*5/4 {
			t.Errorf("%d alarms, and %d bytes in the store", alarms, size)
		}
		f = s.open()
		for i := range files {
			expect(t, f, name(i), noise(i, 50_000))
		}
		expectSound(t, f)
	}
}
