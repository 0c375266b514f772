package scenario

import (
	"bytes"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cloakroom/cloakroom/internal/fs/check"
	"github.com/cloakroom/cloakroom/internal/fs/fstest"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/parity"
	"github.com/cloakroom/cloakroom/internal/fs/repair"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

func TestRepairGivesBackTheVeryBytes(t *testing.T) {
	whole := stocked(t)
	intact := whole.store.Objects()
	for what, harm := range map[string]func(name string, object []byte) []byte{
		"the root and all metadata": func(_ string, object []byte) []byte {
			if len(object) == 16*pack.SliceSize {
				return object
			}
			return nil
		},
		"a bit of each object":   func(_ string, object []byte) []byte { return flipped(object, len(object)/2) },
		"the end of each object": func(_ string, object []byte) []byte { return object[:len(object)-1] },
	} {
		t.Run(what, func(t *testing.T) {
			s, objects := whole.clone(), map[string][]byte{}
			for name, object := range intact {
				if object = harm(name, object); object != nil {
					objects[name] = object
				}
			}
			s.store.Restore(objects)
			s.store.SetHook(func(verb, _ string, _ bool) error {
				if verb == "delete" {
					return fstest.ErrAway // so that the old root can be compared too
				}
				return nil
			})
			s.mustRepair()
			objects = s.store.Objects()
			for name, object := range intact {
				if name != "reserve" && !bytes.Equal(objects[name], object) {
					t.Errorf("%s differs", name)
				}
			}
		})
	}
}

func TestRepairUndoesARollback(t *testing.T) {
	for _, mounted := range []bool{false, true} {
		s := stocked(t)
		f, old := s.open(), s.store.Objects()
		put(t, f, "new", noise(1, 100_000))
		must(t, errors.Join(f.Sync(), f.Volume.EmptyTrash()))
		s.store.Restore(old)
		if mounted {
			put(t, f, "later", nil)
			if f.Sync() == nil {
				t.Fatal("the rollback went unnoticed")
			}
			_, err := repair.Run(t.Context(), f, asItIs)
			must(t, errors.Join(err, f.Close()))
		} else {
			must(t, f.Abort())
			s.mustRepair()
		}
		f = s.open()
		expect(t, f, "new", noise(1, 100_000))
		expectSound(t, f)
	}
}

func TestRollbackBeyondReachLeavesTheOlderVersionWhole(t *testing.T) {
	s := stocked(t)
	old, f := s.store.Objects(), s.open()
	put(t, f, "new", noise(1, 6<<20))
	must(t, f.Close())
	s.store.Restore(old)
	if report, err := s.repair(asItIs); !errors.Is(err, integrity.ErrTampered) || !strings.Contains(err.Error(), "rolled back") || report.Damage[0].Path != "/" {
		t.Fatalf("%v: %+v", err, report)
	}
	other, _ := s.mustRecover("")
	expectStock(t, other.open())
}

func TestRepairUnderAMountHealsCachedDamage(t *testing.T) {
	s := stocked(t)
	s.options.BlockCache = 64 << 20
	objects := s.store.Objects()
	for name, object := range objects {
		if len(object) == 16*pack.SliceSize {
			objects[name] = flipped(object, len(object)-1)
		}
	}
	s.store.Restore(objects)
	f := s.open()
	for i := range stockFiles {
		n, err := f.Lookup(top, name(i))
		must(t, err)
		_, _ = f.Read(n.Ino, 0, make([]byte, 1)) // brings in the block's bad slice, too
	}
	_, err := repair.Run(t.Context(), f, asItIs)
	must(t, err)
	expectStock(t, f)
}

func TestBeyondReachNamesPathsAndKeepsTheParity(t *testing.T) {
	s := stocked(t)
	lost := s.loseData(17)
	report, err := s.repair(resizedTo(2 * parity.MinSize))
	if !errors.Is(err, integrity.ErrTampered) || report.Renewed || report.Bytes == 0 {
		t.Fatalf("%v: %+v", err, report)
	}
	f := s.open()
	for i := range stockFiles {
		got, err := get(f, name(i))
		if named := slices.ContainsFunc(report.Damage, func(d check.Damage) bool { return d.Path == "/"+name(i) }); named != (err != nil) || !named && !bytes.Equal(got, noise(i, 100_000)) {
			t.Errorf("%s: listed is %v, and reading gives %v", name(i), named, err)
		}
	}
	must(t, f.Close())
	for _, name := range slices.Sorted(maps.Keys(lost))[:3] {
		delete(lost, name)
	}
	s.putBack(lost)
	s.mustRepair()
	expectStock(t, s.open())
}

// Each request fails in turn, and so does every one after it.
func TestOutageIsNoLossAndRepairCanBeRunAgain(t *testing.T) {
	damaged := newSite(t)
	f := damaged.open()
	put(t, f, "a", noise(1, 200_000))
	must(t, f.Close())
	damaged.lose(1, 36, "roots/")
	for limit, failed := int64(0), true; failed; limit++ {
		s := damaged.clone()
		var seen atomic.Int64
		s.store.SetHook(func(_, _ string, after bool) error {
			if after && seen.Add(1) > limit {
				return fstest.ErrAway
			}
			return nil
		})
		report, err := s.repair(resizedTo(2 * parity.MinSize))
		if failed = err != nil; errors.Is(err, integrity.ErrTampered) || len(report.Damage) > 0 {
			t.Fatalf("after %d requests: %v: %+v", limit, err, report)
		}
		s.store.SetHook(nil)
		if s.mustRepair().Renewed {
			t.Fatalf("after %d requests the parity was left unsound", limit)
		}
		expect(t, s.open(), "a", noise(1, 200_000))
	}
}

func TestRepairDistrustsAStoreThatChangesUnderIt(t *testing.T) {
	whole := stocked(t)
	for what, want := range map[string]string{"loses more": "repair' again", "drops writes": "just been repaired"} {
		s := whole.clone()
		lost := s.loseData(1)
		victim := slices.Collect(maps.Keys(lost))[0]
		s.putBack(map[string][]byte{victim: flipped(lost[victim], 0)})
		var puts atomic.Int64
		s.store.SetHook(func(verb, name string, after bool) error {
			if name == victim && after && verb == "put" {
				puts.Add(1)
			}
			if name == victim && after && (verb == "get") == (what == "loses more") {
				objects := s.store.Objects()
				delete(objects, victim)
				s.store.Restore(objects)
			}
			return nil
		})
		if _, err := s.repair(asItIs); err == nil || !strings.Contains(err.Error(), want) || what == "loses more" && puts.Load() > 0 {
			t.Errorf("a store that %s: %d puts, and %v", what, puts.Load(), err)
		}
	}
}
