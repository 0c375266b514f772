package scenario

import (
	"errors"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/cloakroom/cloakroom/internal/fs/fstest"
	"github.com/cloakroom/cloakroom/internal/fs/gc"
	"github.com/cloakroom/cloakroom/internal/fs/parity"
	"github.com/cloakroom/cloakroom/internal/fs/repair"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

func TestDeletingWhatTheStoreHasLost(t *testing.T) {
	for what, lost := range map[string]int{"within reach": 2, "beyond it": 25} {
		t.Run(what, func(t *testing.T) {
			s := stocked(t)
			s.loseData(lost)
			f := s.open()
			for i := range stockFiles {
				must(t, f.Remove(nil, top, name(i), false))
			}
			for range 2 { // the second time, nothing but the parity knows of them
				if err := gc.Run(t.Context(), f); err != nil || f.Volume.Status().Stuck != lost {
					t.Fatalf("%v: %+v", err, f.Volume.Status())
				}
				must(t, f.Abort())
				f = s.open()
			}
			_, err := repair.Run(t.Context(), f, asItIs)
			must(t, errors.Join(err, gc.Run(t.Context(), f)))
			if expectExactParity(t, f); s.store.Size() > 100_000 {
				t.Errorf("the store still has %d bytes", s.store.Size())
			}
		})
	}
}

// The pack is given up while its upload runs, and the store answers only after a sweep.
func TestPackThatDiesOnItsWayLeavesNoTrace(t *testing.T) {
	s := newSite(t)
	f := s.open()
	landed, answer := make(chan struct{}), make(chan struct{})
	first := make(chan struct{}, 1)
	first <- struct{}{}
	s.store.SetHook(func(verb, _ string, after bool) error {
		if verb == "put" && after {
			select {
			case <-first:
				close(landed)
				<-answer
			default:
			}
		}
		return nil
	})
	put(t, f, "brief", noise(1, 70_000))
	<-landed
	must(t, errors.Join(f.Remove(nil, top, "brief", false), gc.Run(t.Context(), f)))
	before := durableParity(s)
	close(answer)
	eventually(t, "the pack joined the parity", func() bool {
		info, err := os.Stat(filepath.Join(s.state, parityFile))
		return err == nil && info.Size() > before
	})
	expectExactParity(t, f)
}

func TestDamagedParityIsKnownAndStillOfUse(t *testing.T) {
	whole := stocked(t)
	for what, c := range map[string]struct {
		edit   func([]byte) []byte
		usable bool
	}{
		"a cell":     {func(b []byte) []byte { return flipped(b, parityHeader+5) }, true},
		"the header": {func(b []byte) []byte { return flipped(b, 25) }, false},
		"the list":   {func(b []byte) []byte { return flipped(b, parityHeader+parity.MinSize+9) }, false},
		"its end":    {func(b []byte) []byte { return b[:len(b)/2] }, false},
		"all of it":  {func([]byte) []byte { return nil }, false},
	} {
		t.Run(what, func(t *testing.T) {
			seedRandomness(t)
			s := whole.clone()
			if s.editParity(c.edit); s.parityState() != parity.Damaged {
				t.Fatal("the parity is", s.parityState())
			}
			if c.usable {
				s.loseData(2)
			}
			if !s.mustRepair().Renewed {
				t.Error("it was not renewed")
			}
			s.lose(1, 20, "roots/")
			s.mustRepair()
			expectStock(t, s.open())
		})
	}
}

func TestParityThatIsGoneIsMissedAndAPortalWritesItAgain(t *testing.T) {
	s := stocked(t)
	f := s.open()
	must(t, os.Remove(filepath.Join(s.state, parityFile)))
	if state := s.clone().parityState(); state != parity.Damaged {
		t.Error("the parity is", state)
	}
	c, err := f.Volume.Retain(t.Context())
	must(t, err)
	_, err = c.Coverage(t.Context())
	if must(t, err); s.clone().parityState() != parity.Sound {
		t.Error("the file was not written again")
	}
}

// To the parity, a program that does not know it looks like a file that is put back later.
func TestParityThatMissedACommitIsStaleForGood(t *testing.T) {
	s := stocked(t)
	var old []byte
	s.editParity(func(b []byte) []byte { old = b; return b })
	f := s.open()
	put(t, f, "unseen", noise(1, 100))
	must(t, f.Close())
	s.editParity(func([]byte) []byte { return old })
	must(t, s.open().Close())
	if state := s.parityState(); state != parity.Stale {
		t.Fatal("the parity is", state)
	}
	s.loseData(2)
	if !s.mustRepair().Renewed {
		t.Error("it was not renewed")
	}
	expectStock(t, s.open())
}

func TestCommitsGoOnWhenTheParityCannotBeSaved(t *testing.T) {
	s := newSite(t)
	s.options.LocalSync = true // so that no new root shows the parity up
	f := s.open()
	obstacle := filepath.Join(s.state, parityFile+".draft")
	must(t, os.MkdirAll(obstacle+"/full", 0o700))
	put(t, f, "a", noise(1, 900_000))
	eventually(t, "the packs were sent", func() bool { return f.Volume.Status().Backlog == 0 })
	must(t, f.Sync())
	if state := s.clone().parityState(); state != parity.Stale || f.Volume.Status().Parity.State != parity.Stale {
		t.Error("the parity is", state)
	}
	must(t, errors.Join(f.Volume.Commit(), os.RemoveAll(obstacle), tryPut(f, "b", nil), f.Volume.Commit()))
	expectExactParity(t, s.clone().open())
}

func TestResizeWhileFilesComeAndGo(t *testing.T) {
	s := stocked(t)
	f := s.open()
	var once sync.Once
	reads := 0
	o := resizedTo(4 * parity.MinSize)
	o.Progress = func(done, total int64) {
		if done == total {
			reads++
		} else if reads == 1 { // the new table is being filled
			once.Do(func() {
				_, again := repair.Run(t.Context(), f, asItIs)
				if err := errors.Join(tryPut(f, "late", noise(1, 200_000)), f.Remove(nil, top, name(0), false), gc.Run(t.Context(), f)); err != nil || again == nil {
					t.Errorf("%v; and a second repair says %v", err, again)
				}
			})
		}
	}
	report, err := repair.Run(t.Context(), f, o)
	if err != nil || report.Parity.Size != 4*parity.MinSize {
		t.Fatalf("%v: %+v", err, report)
	}
	expectExactParity(t, f)
	must(t, f.Close())
	s.lose(1, 300, "roots/")
	s.mustRepair()
	expect(t, s.open(), "late", noise(1, 200_000))
}

func TestParityOverADamagedVolumeIsPartial(t *testing.T) {
	s := stocked(t)
	if report, err := s.repair(resizedTo(0)); err != nil || report.Parity.State != parity.None || s.parityState() != parity.None {
		t.Fatalf("%v: %+v", err, report)
	}
	lost := s.loseData(1)
	if _, err := s.repair(resizedTo(parity.MinSize)); !errors.Is(err, integrity.ErrTampered) || s.parityState() != parity.Partial {
		t.Fatal(err, s.parityState())
	}
	s.loseData(2)
	if report, _ := s.repair(asItIs); report.Objects != 2 {
		t.Errorf("%+v", report)
	}
	s.putBack(lost)
	s.mustRepair()
}

func TestOutageDoesNotTakeAPackOutOfTheParity(t *testing.T) {
	s := stocked(t)
	f := s.open()
	expectStock(t, f)
	s.store.SetHook(func(verb, name string, _ bool) error {
		if verb == "get" && len(s.store.Objects()[name]) == 64<<10 {
			return fstest.ErrAway
		}
		return nil
	})
	must(t, f.Remove(nil, top, name(0), false))
	if err := gc.Run(t.Context(), f); !errors.Is(err, fstest.ErrAway) || f.Volume.Alarms() > 0 {
		t.Fatalf("%d alarms, and %v", f.Volume.Alarms(), err)
	}
	s.store.SetHook(nil)
	must(t, gc.Run(t.Context(), f))
	expectExactParity(t, f)
}
