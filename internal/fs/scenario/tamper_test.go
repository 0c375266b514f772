package scenario

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/fs/check"
	"github.com/cloakroom/cloakroom/internal/fs/gc"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

const tamperFiles = 200

func content(round, i int) []byte { return noise(round*1000+i, 1500) }

// filled returns a closed site, and its store as of an earlier round.
func filled(t *testing.T) (s *site, earlier map[string][]byte) {
	s = newSite(t)
	s.options.TreeCache = 8 << 20
	f := s.open()
	for round := range 2 {
		earlier = s.store.Objects()
		for i := range tamperFiles {
			_ = f.Remove(nil, top, name(i), false)
			put(t, f, name(i), content(round, i))
		}
		must(t, gc.Run(t.Context(), f))
	}
	must(t, f.Close())
	return s, earlier
}

func sibling(objects map[string][]byte, of string) string {
	for _, other := range slices.Sorted(maps.Keys(objects)) {
		if other != of && other[:5] == of[:5] {
			return other
		}
	}
	return "reserve"
}

func TestEveryObjectUnderEveryAttack(t *testing.T) {
	s, earlier := filled(t)
	s.options.ReadOnly = true
	intact := s.store.Objects()
	flip := func(at func(size int) int) func(map[string][]byte, string) {
		return func(o map[string][]byte, n string) { o[n] = bytes.Clone(o[n]); o[n][at(len(o[n]))] ^= 1 }
	}
	attacks := map[string]func(objects map[string][]byte, name string){
		"flip first": flip(func(int) int { return 0 }),
		"flip last":  flip(func(size int) int { return size - 1 }),
		"cut a byte": func(o map[string][]byte, n string) { o[n] = o[n][:len(o[n])-1] },
		"cut slice":  func(o map[string][]byte, n string) { o[n] = o[n][:len(o[n])-pack.SliceSize] },
		"drop":       func(o map[string][]byte, n string) { delete(o, n) },
		"swap":       func(o map[string][]byte, n string) { m := sibling(o, n); o[n], o[m] = o[m], o[n] },
		"replay":     func(o map[string][]byte, n string) { o[n] = earlier[sibling(earlier, n)] },
		"rotate":     func(o map[string][]byte, n string) { o[n] = slices.Concat(o[n][len(o[n])/2:], o[n][:len(o[n])/2]) },
	}
	partly := 0
	for object := range intact {
		for attack, apply := range attacks {
			if object == "reserve" {
				continue
			}
			objects := maps.Clone(intact)
			apply(objects, object)
			s.store.Restore(objects)
			if lost := survey(t, s, attack+" "+object); lost > 0 && lost < tamperFiles/2 {
				partly++
			}
		}
	}
	if partly == 0 {
		t.Error("no attack left most files readable")
	}
}

// survey demands that the damage is found, and that no read gives wrong bytes.
func survey(t *testing.T, s *site, attack string) (lost int) {
	f, err := s.tryOpen()
	if errors.Is(err, integrity.ErrTampered) {
		return tamperFiles
	}
	must(t, err)
	defer func() { must(t, f.Abort()) }()
	report, err := runCheck(t, f)
	if !errors.Is(err, integrity.ErrTampered) {
		t.Errorf("%s: the check says %v", attack, err)
	}
	for i := range tamperFiles {
		got, err := get(f, name(i))
		named := slices.ContainsFunc(report.Damage, func(d check.Damage) bool {
			return d.Path == "/"+name(i) || d.Path == "/" || strings.HasPrefix(d.Path, "(inode")
		})
		if errors.Is(err, integrity.ErrTampered) && named {
			lost++
		} else if err != nil || !bytes.Equal(got, content(1, i)) {
			t.Fatalf("%s: %s has wrong bytes, or the check missed it: %v", attack, name(i), err)
		}
	}
	if f.Volume.Alarms() != uint64(lost) {
		t.Errorf("%s: %d alarms for %d files", attack, f.Volume.Alarms(), lost)
	}
	return lost
}

func TestRollbackNamesBothVersions(t *testing.T) {
	s := newSite(t)
	f := s.open()
	must(t, f.Volume.EmptyTrash())
	old, oldVersion := s.store.Objects(), f.Volume.Status().Version
	put(t, f, "a", nil)
	must(t, f.Close())
	newVersion := f.Volume.Status().Version
	s.store.Restore(old)
	_, err := s.tryOpen()
	if !errors.Is(err, integrity.ErrTampered) || !strings.Contains(err.Error(), "rolled back") ||
		!strings.Contains(err.Error(), fmt.Sprint("has version ", oldVersion)) || !strings.Contains(err.Error(), fmt.Sprint("of version ", newVersion)) {
		t.Errorf("got %v", err)
	}
	s.store.Restore(nil)
	if _, err := s.tryOpen(); !errors.Is(err, integrity.ErrTampered) {
		t.Errorf("an emptied store: %v", err)
	}
}

func TestRollbackUnderAMountFailsTheNextSync(t *testing.T) {
	s := newSite(t)
	s.options.TreeCache = 8 << 20
	f := s.open()
	old := s.store.Objects()
	put(t, f, "a", noise(1, 100))
	must(t, errors.Join(f.Sync(), f.Volume.EmptyTrash()))
	current := s.store.Objects()
	s.store.Restore(old)
	put(t, f, "b", noise(2, 100))
	if err := f.Sync(); !errors.Is(err, integrity.ErrTampered) || f.Volume.Alarms() == 0 {
		t.Fatalf("%d alarms, and %v", f.Volume.Alarms(), err)
	}
	maps.Copy(current, s.store.Objects())
	s.store.Restore(current)
	must(t, f.Sync())
	expect(t, s.clone().open(), "b", noise(2, 100))
}

func TestOldAndForgedRootsAreIgnored(t *testing.T) {
	s, earlier := filled(t)
	objects := s.store.Objects()
	for name, object := range earlier {
		if objects[name] = object; strings.HasPrefix(name, "roots/") {
			objects["roots/00000000000fffff"+name[22:]] = object
		}
	}
	s.store.Restore(objects)
	f := s.open()
	expect(t, f, name(3), content(1, 3))
	expectSound(t, f)
}

func TestDamageSparesTheRestAndHeals(t *testing.T) {
	s := newSite(t)
	f := s.open()
	put(t, f, "victim", noise(1, 300_000))
	must(t, f.Close())
	intact, damaged := s.store.Objects(), s.store.Objects()
	maps.DeleteFunc(damaged, func(_ string, object []byte) bool { return len(object) == 16*pack.SliceSize })
	s.store.Restore(damaged)
	f = s.open()
	if _, err := get(f, "victim"); !errors.Is(err, integrity.ErrTampered) {
		t.Fatal(err)
	}
	put(t, f, "other", noise(2, 100))
	must(t, f.Sync())
	maps.Copy(intact, s.store.Objects())
	s.store.Restore(intact)
	expect(t, f, "victim", noise(1, 300_000))
}
