package scenario

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/fs/gc"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
)

// refuseWhatExists has the store refuse to delete the objects that it has now, but for some.
func (s *site) refuseWhatExists(but []string) (refused map[string][]byte) {
	refused = s.store.Objects()
	for _, name := range but {
		delete(refused, name)
	}
	s.watchDeletions(func(name string) bool { return refused[name] != nil })
	return refused
}

func TestGCCollectsAllButAPileOfRefusedObjects(t *testing.T) {
	for what, restart := range map[string]bool{"in the same run": false, "after a restart": true} {
		t.Run(what, func(t *testing.T) {
			const compacted = 16 << 20
			s := newSiteWith(t, 0)
			s.leaveSparsePacks()
			sparse := s.namesIn("packs")
			f := s.pileUp(600)
			if restart {
				must(t, f.Close())
				f = s.open()
			}
			refused := s.refuseWhatExists(append(sparse, s.namesIn("roots")[300]))
			roots := len(s.namesIn("roots"))
			err := gc.Run(t.Context(), f)
			left := s.store.Size()
			for _, object := range refused {
				left -= len(object)
			}
			if !errors.Is(err, errDenied) || strings.Contains(err.Error(), "only add objects") || left > compacted {
				t.Errorf("gc = %v and left %d bytes beside the pile, want a plain refusal and at most %d", err, left, compacted)
			}
			if got := len(s.namesIn("roots")); got != roots {
				t.Errorf("gc left %d roots, want %d: one less of the pile, and a new head", got, roots)
			}
		})
	}
}

func TestPileOfAnEarlierRunHoldsUpNoNewTrash(t *testing.T) {
	s := newSite(t)
	must(t, s.pileUp(300).Close())
	f := s.open()
	eventually(t, "the refusal showed", func() bool { return f.Volume.Status().Failing[volume.Deleting] != "" })
	refused := s.refuseWhatExists(nil)
	must(t, f.Volume.Sweep(t.Context()))
	commitOften(t, f, 10)
	_ = f.Volume.EmptyTrash()
	for folder, most := range map[string]int{"roots": 1, "packs": 3} {
		added := slices.DeleteFunc(s.namesIn(folder), func(name string) bool { return refused[name] != nil })
		if len(added) > most {
			t.Errorf("%s has %d new objects, want at most %d", folder, len(added), most)
		}
	}
}

func TestGCRestsWhileOnlyRootsCanBeDeleted(t *testing.T) {
	const every = 2 * time.Millisecond
	s := newSiteWith(t, 0)
	s.leaveSparsePacks()
	s.options.CommitEvery = every
	s.watchDeletions(func(name string) bool { return strings.HasPrefix(name, "packs/") })
	f := s.open()
	size, version := s.store.Size(), f.Volume.Status().Version
	collectInBackground(t, f)
	eventually(t, "gc tried", func() bool { return f.Volume.Status().Version >= version+2 })
	time.Sleep(200 * every)
	if grown := s.store.Size() - size; grown > 4<<20 {
		t.Errorf("gc added %d bytes, want next to none", grown)
	}
	s.watchDeletions(noName)
	eventually(t, "the store shrank", func() bool { return s.store.Size() < size/2 })
}
