package scenario

import (
	"bytes"
	"encoding/binary"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/parity"
	"github.com/cloakroom/cloakroom/internal/fs/repair"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
)

const (
	parityFile   = "parity.state"
	parityHeader = 4096
)

var asItIs = repair.Options{Progress: func(int64, int64) {}}

func resizedTo(size int64) repair.Options {
	return repair.Options{Resize: &size, Progress: asItIs.Progress}
}

// syncedLogs has, by path and header, how long a parity file was at its last sync.
var syncedLogs sync.Map

func noteSync(file *os.File) error {
	header := make([]byte, 64)
	info, err := file.Stat()
	if err == nil {
		_, err = file.ReadAt(header, 0)
	}
	if err == nil {
		syncedLogs.Store(file.Name()+string(header), info.Size())
	}
	return err
}

func durableParity(s *site) int64 {
	path := filepath.Join(s.state, parityFile)
	content, _ := os.ReadFile(path)
	if size, ok := syncedLogs.Load(path + string(content[:64])); ok {
		return size.(int64)
	}
	for end := parityHeader + parity.MinSize; ; { // an image is synced up to its roots
		kind := content[end]
		if end += 9 + int(binary.BigEndian.Uint32(content[end+1:])); kind == 'R' {
			return int64(end)
		}
	}
}

// lose drops packs at random, of no more than so many slices in all, and all objects with a prefix.
func (s *site) lose(seed, budget int, prefixes ...string) {
	objects := s.store.Objects()
	names := slices.Sorted(maps.Keys(objects))
	rand.New(rand.NewPCG(uint64(seed), 0)).Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
	for _, name := range names {
		if size := len(objects[name]) / pack.SliceSize; strings.HasPrefix(name, "packs/") && size <= budget {
			budget -= size
			delete(objects, name)
		} else if slices.ContainsFunc(prefixes, func(p string) bool { return strings.HasPrefix(name, p) }) {
			delete(objects, name)
		}
	}
	s.store.Restore(objects)
}

// loseData drops that many full packs, which hold no metadata, and returns them.
func (s *site) loseData(count int) (lost map[string][]byte) {
	objects, lost := s.store.Objects(), map[string][]byte{}
	for _, name := range slices.Sorted(maps.Keys(objects)) {
		if object := objects[name]; len(object) == 16*pack.SliceSize && len(lost) < count {
			lost[name] = object
			delete(objects, name)
		}
	}
	s.store.Restore(objects)
	return lost
}

func (s *site) putBack(objects map[string][]byte) {
	for name, object := range objects {
		must(s.t, s.store.Put(s.t.Context(), name, object))
	}
}

func (s *site) repair(o repair.Options) (repair.Report, error) {
	return repair.Closed(s.t.Context(), s.state, s.wired(), o)
}

func (s *site) mustRepair() repair.Report {
	s.t.Helper()
	report, err := s.repair(asItIs)
	if err != nil || report.Parity.State != parity.Sound {
		s.t.Fatalf("%v: %+v", err, report)
	}
	return report
}

func (s *site) parityState() parity.State {
	reader := *s
	reader.options.ReadOnly = true
	f := reader.open()
	defer func() { must(s.t, f.Close()) }()
	c, err := f.Volume.Retain(s.t.Context())
	must(s.t, err)
	defer c.Release()
	cover, err := c.Coverage(s.t.Context())
	if must(s.t, err); (cover.Reach > 0) != (cover.Parity.State == parity.Sound) || len(cover.Packs) == 0 {
		s.t.Errorf("the coverage is %+v", cover)
	}
	return cover.Parity.State
}

func (s *site) editParity(edit func([]byte) []byte) {
	path := filepath.Join(s.state, parityFile)
	content, err := os.ReadFile(path)
	must(s.t, err)
	must(s.t, os.WriteFile(path, edit(content), 0o600))
}

// expectExactParity relies on repair, which renews parity that is off by one bit or one pack.
func expectExactParity(t *testing.T, f *vfs.FS) {
	t.Helper()
	if report, err := repair.Run(t.Context(), f, asItIs); err != nil || report.Renewed || report.Objects > 0 || report.Parity.State != parity.Sound {
		t.Fatalf("the parity is not exact: %v: %+v", err, report)
	}
}

func flipped(object []byte, at int) []byte {
	object = bytes.Clone(object)
	object[at] ^= 1
	return object
}

const stockFiles = 20

// stocked returns a closed site with about four times as much data as its parity reaches.
func stocked(t *testing.T) *site {
	s := newSite(t)
	s.options.TreeCache = 8 << 20
	f := s.open()
	for i := range stockFiles {
		put(t, f, name(i), noise(i, 100_000))
	}
	must(t, f.Close())
	return s
}

func expectStock(t *testing.T, f *vfs.FS) {
	t.Helper()
	for i := range stockFiles {
		expect(t, f, name(i), noise(i, 100_000))
	}
}
