package scenario

import (
	"errors"
	"testing"

	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/parity"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
)

// cutPower is clone, without what the parity had not synced. The site must be at rest.
func (s *site) cutPower() *site {
	other := s.clone()
	other.editParity(func(b []byte) []byte { return b[:durableParity(s)] })
	return other
}

func awaitUploads(t *testing.T, f *vfs.FS) {
	t.Helper()
	must(t, f.Volume.EmptyTrash())
	eventually(t, "the packs were sent", func() bool { return f.Volume.Status().Backlog == 0 })
}

func TestPowerCutAfterADeletionMissesNoPack(t *testing.T) {
	s := newSite(t)
	f := s.open()
	put(t, f, "a", noise(1, 100_000))
	must(t, errors.Join(f.Sync(), f.Remove(nil, top, "a", false), f.Reap(t.Context()), f.Sync(), f.Volume.EmptyTrash()))
	if report := s.cutPower().mustRepair(); report.Objects > 0 || report.Renewed {
		t.Errorf("%+v", report)
	}
}

// The journal has the start of a pack, and the store has spoiled both that and the rest.
func TestReplayTakesNoUnverifiedBytesIntoTheParity(t *testing.T) {
	s := newSite(t)
	s.options.LocalSync = true
	f := s.open()
	must(t, errors.Join(f.Volume.EmptyTrash(), tryPut(f, "start", noise(1, 10_000)), f.Sync(), tryPut(f, "rest", noise(2, 60_000))))
	awaitUploads(t, f)
	s = s.cutPower()
	for name, object := range s.loseData(1) {
		s.putBack(map[string][]byte{name: flipped(flipped(object, 0), 15*pack.SliceSize)})
	}
	f = s.open()
	awaitUploads(t, f)
	expectExactParity(t, f)
}

func TestParityThatLacksAPackOfTheJournalIsStale(t *testing.T) {
	s := newSite(t)
	s.options.LocalSync = true
	f := s.open()
	must(t, f.Volume.EmptyTrash())
	before := durableParity(s)
	put(t, f, "a", noise(1, 100_000))
	awaitUploads(t, f)
	must(t, errors.Join(f.Sync(), f.Abort()))
	s.editParity(func(b []byte) []byte { return flipped(b, int(before)+100) })
	if state := s.open().Volume.Status().Parity.State; state != parity.Stale {
		t.Error("the parity is", state)
	}
}
