package scenario

import (
	"bytes"
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/fs/anchor"
	"github.com/cloakroom/cloakroom/internal/fs/check"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

// The top of the newer tree can be had, but not its data.
func TestRepairGivesUpNoWholeVersionForADamagedOne(t *testing.T) {
	s := stocked(t)
	old, f := s.store.Objects(), s.open()
	put(t, f, "new", noise(1, 3<<20))
	must(t, f.Close())
	s.loseData(1000)
	s.lose(0, 0, "roots/")
	s.putBack(old)
	_, err := s.repair(asItIs)
	expectRefusal(t, err, true, "rolled back")
	older, _ := s.clone().mustRecover("")
	expectStock(t, older.open())

	s.lose(0, 0, "roots/") // as the error advises, to have the newer one all the same
	report, err := s.repair(asItIs)
	if !errors.Is(err, integrity.ErrTampered) || !slices.ContainsFunc(report.Damage, func(d check.Damage) bool { return d.Path == "/new" }) {
		t.Fatalf("%v: %+v", err, report)
	}
	expectStock(t, s.open())
}

// A slice with one wrong bit is no use to the portal, but is to an expert.
func TestRepairLeavesAloneWhatItCannotRebuild(t *testing.T) {
	s := stocked(t)
	intact := s.store.Objects()
	harmed := s.loseData(17)
	for name, object := range harmed {
		for at := 0; at < len(object); at += pack.SliceSize {
			object = flipped(object, at)
		}
		harmed[name] = object
	}
	s.putBack(maps.Clone(harmed))
	if report, err := s.repair(asItIs); !errors.Is(err, integrity.ErrTampered) || report.Bytes == 0 {
		t.Fatalf("%v: %+v", err, report)
	}
	now := s.store.Objects()
	for name, before := range harmed {
		for at := 0; at < len(before); at += pack.SliceSize {
			slice := now[name][at:][:pack.SliceSize]
			if !bytes.HasPrefix(before[at:], slice) && !bytes.HasPrefix(intact[name][at:], slice) {
				t.Fatalf("%s is neither as it was nor repaired at %d", name, at)
			}
		}
	}
}

// The folder is one commit behind the receipt, and the store has that commit only while it is asked to prove it.
func TestStoreCannotTakeBackWhatItShowedForAReceipt(t *testing.T) {
	s := newSite(t)
	f := s.open()
	must(t, f.Volume.EmptyTrash())
	behind, old := s.withCopiedState(), s.store.Objects()
	put(t, f, "a", nil)
	must(t, errors.Join(f.Sync(), f.Abort()))
	receipt, err := anchor.ParseReceipt(f.Volume.Status().Receipt)
	must(t, err)
	_, err = volume.Recover(t.Context(), behind.state, volume.Source{Receipt: receipt}, s.wired())
	must(t, err)
	s.store.Restore(old)
	if _, err := behind.tryOpen(); !errors.Is(err, integrity.ErrTampered) || !strings.Contains(err.Error(), "rolled back") {
		t.Errorf("the older version was opened: %v", err)
	}
}
