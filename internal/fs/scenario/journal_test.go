package scenario

import (
	"bytes"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/fs/fstest"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/repair"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

func TestLocalSyncNeedsNoStoreAndSurvivesATornJournal(t *testing.T) {
	s := newSite(t)
	s.options.LocalSync, s.options.TreeCache = true, 1<<20
	f := s.open()
	put(t, f, "warm", nil)
	s.store.SetHook(away)
	journal := filepath.Join(s.state, "journal.state")
	var ends []int64
	for i := range 3 {
		put(t, f, name(i), append(noise(i, 40_000), "plain words"...))
		must(t, f.Sync())
		info, err := os.Stat(journal)
		must(t, err)
		ends = append(ends, info.Size())
	}
	if content, _ := os.ReadFile(journal); bytes.Contains(content, []byte("plain words")) || bytes.Contains(content, []byte(name(0))) {
		t.Error("the journal is not sealed")
	}
	for cut := ends[2]; cut > 0; cut -= 9001 {
		clone := s.clone()
		must(t, os.Truncate(filepath.Join(clone.state, "journal.state"), cut))
		f := clone.open()
		for i, end := range ends {
			if end <= cut {
				expect(t, f, name(i), append(noise(i, 40_000), "plain words"...))
			}
		}
		expectSound(t, f)
	}
}

func TestReplayKeepsAPackThatGrewAfterItWasJournaled(t *testing.T) {
	s := newSite(t)
	s.options.LocalSync = true
	f := s.open()
	put(t, f, "start", noise(1, 100))
	must(t, f.Sync())
	put(t, f, "rest", noise(2, 200_000))
	s.store.SetHook(rootsAway)
	if f.Volume.Commit() == nil {
		t.Fatal("the commit did without a root")
	}
	must(t, f.Sync())
	f = s.clone().open()
	expect(t, f, "rest", noise(2, 200_000))
	expectSound(t, f)
	expectExactParity(t, f)
}

func TestJournalOutlivesACheckAndASecondCrash(t *testing.T) {
	s := newSite(t)
	s.options.LocalSync = true
	for i := range 3 {
		f := s.open()
		put(t, f, name(i), noise(i, 30_000))
		must(t, errors.Join(f.Sync(), f.Abort()))
		reader := *s
		reader.options.ReadOnly = true
		f = reader.open()
		expectSound(t, f)
		must(t, f.Close())
	}
	f := s.open()
	for i := range 3 {
		expect(t, f, name(i), noise(i, 30_000))
	}
	expectSound(t, f)
}

// The pack table has many leaves, and none that a new pack needs is in the cache.
func TestJournalNeedsNoPackTable(t *testing.T) {
	large := newSite(t)
	large.options.PackSlices, large.options.TreeCache = 1, 8<<20
	f := large.open()
	put(t, f, "large", noise(1, 2000*pack.Payload))
	must(t, errors.Join(f.Sync(), tryPut(f, "small", nil), f.Close()))
	for what, save := range map[string]func(*vfs.FS) error{
		"sync":  (*vfs.FS).Sync,
		"close": func(f *vfs.FS) error { _ = f.Close(); return nil },
	} {
		t.Run(what, func(t *testing.T) {
			s := large.clone()
			s.options.LocalSync, s.options.BlockCache = true, 1
			f := s.open()
			put(t, f, "warm", []byte("up"))
			s.store.SetHook(away)
			put(t, f, "unsent", noise(2, 100_000))
			must(t, save(f))
			f = s.clone().open()
			expect(t, f, "unsent", noise(2, 100_000))
			expectSound(t, f)
		})
	}
}

// The store got the packs but no root, and spoiled them. The journal has them whole.
func TestReplayPrefersTheJournalToASpoiledPack(t *testing.T) {
	for what, spoil := range map[string]func([]byte) []byte{
		"emptied": func([]byte) []byte { return nil },
		"cut":     func(object []byte) []byte { return object[:100] },
		"changed": func(object []byte) []byte { return append([]byte{^object[0]}, object[1:]...) },
	} {
		t.Run(what, func(t *testing.T) {
			s := newSite(t)
			s.options.LocalSync = true
			f, before := s.open(), s.store.Objects()
			put(t, f, "start", noise(1, 10_000))
			must(t, f.Sync())
			put(t, f, "rest", noise(2, 10_000))
			s.store.SetHook(rootsAway)
			if f.Volume.Commit() == nil {
				t.Fatal("the commit did without a root")
			}
			grown := what == "changed" // then only the store has the ends, which must stay
			if grown {
				must(t, f.Sync())
			}
			s = s.clone()
			objects := s.store.Objects()
			for name, object := range objects {
				if before[name] == nil && len(object) >= 4*pack.SliceSize {
					objects[name] = spoil(object)
				}
			}
			s.store.Restore(objects)
			f = s.open()
			if expect(t, f, "start", noise(1, 10_000)); grown {
				expect(t, f, "rest", noise(2, 10_000))
			}
			if report, err := runCheck(t, f); err != nil || f.Volume.Alarms() == 0 {
				t.Errorf("%d alarms, and the check says %v: %v", f.Volume.Alarms(), err, report.Damage)
			}
			if report, err := repair.Run(t.Context(), f, asItIs); err != nil || report.Renewed {
				t.Errorf("the parity was led astray: %v: %+v", err, report)
			}
		})
	}
}

func rootsAway(_, name string, _ bool) error {
	if strings.HasPrefix(name, "roots") {
		return fstest.ErrAway
	}
	return nil
}

// The journal has only the start of a pack that the store took whole, and then lost.
func TestReplayReportsTheLostEndOfAPack(t *testing.T) {
	s := newSite(t)
	s.options.LocalSync = true
	f, before := s.open(), s.store.Objects()
	put(t, f, "start", noise(1, 10_000))
	must(t, f.Sync())
	put(t, f, "rest", noise(2, 40_000))
	s.store.SetHook(rootsAway)
	if f.Volume.Commit() == nil {
		t.Fatal("the commit did without a root")
	}
	must(t, f.Sync())
	s = s.clone()
	objects := s.store.Objects()
	maps.DeleteFunc(objects, func(name string, object []byte) bool { return before[name] == nil && len(object) > 50_000 })
	s.store.Restore(objects)
	s.store.SetHook(func(verb, name string, _ bool) error {
		if verb == "put" && strings.HasPrefix(name, "packs/") {
			return fstest.ErrAway // so the start is read from memory
		}
		return nil
	})
	f = s.open()
	expect(t, f, "start", noise(1, 10_000))
	if _, err := get(f, "rest"); !errors.Is(err, integrity.ErrTampered) {
		t.Errorf("the lost end: %v", err)
	}
}
