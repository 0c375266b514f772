package audit

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/fs/check"
	"github.com/cloakroom/cloakroom/internal/fs/fstest"
	"github.com/cloakroom/cloakroom/internal/fs/gc"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/parity"
	"github.com/cloakroom/cloakroom/internal/fs/repair"
	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

var (
	must   = fstest.Must
	trials = flag.Int("trials", 100, "audits for each confidence and pattern of loss")
)

func quiet(int64, int64) {}

type site struct {
	*Auditor
	t       *testing.T
	state   string
	options volume.Options
	store   *fstest.Memory
	fs      *vfs.FS
}

// newSite has one file of that many MiB.
func newSite(t *testing.T, paritySize int64, mib int) *site {
	s := &site{t: t, state: t.TempDir(), store: fstest.NewMemory(nil)}
	s.options = volume.Options{
		Parity: paritySize, PackSlices: 256, CommitEvery: time.Hour, Reserve: 4096,
		OpenStore: func(string) (store.Store, error) { return s.store, nil },
	}
	must(t, vfs.Create(t.Context(), s.state, "memory", s.options))
	s.open()
	t.Cleanup(func() { _ = s.fs.Abort() })
	n, err := s.fs.Make(nil, rows.RootIno, "file", vfs.New{Mode: syscall.S_IFREG})
	must(t, err)
	data := fstest.Noise(1, 1<<20)
	for i := range uint64(mib) {
		must(t, s.fs.Write(nil, n.Ino, i<<20, data))
	}
	must(t, gc.Run(t.Context(), s.fs))
	return s
}

func (s *site) open() {
	var err error
	s.fs, err = vfs.Open(s.t.Context(), s.state, s.options)
	must(s.t, err)
	s.Auditor = New(s.fs.Volume)
}

func (s *site) expect(want Result, confidence float64) Report {
	s.t.Helper()
	report, err := s.Run(s.t.Context(), confidence, quiet)
	if report.Result != want || (err == nil) != (want == Passed) || errors.Is(err, integrity.ErrTampered) != (want == Damaged) ||
		(report.Probability >= confidence) != (want == Passed) {
		s.t.Fatalf("want %s, got %+v: %v", want, report, err)
	}
	return report
}

type slice struct {
	object string
	number int
}

func (s *site) slices() (all []slice) {
	objects := s.store.Objects()
	for _, name := range slices.Sorted(maps.Keys(objects)) {
		if _, isPack := pack.ParseName(name); isPack {
			for i := range len(objects[name]) / pack.SliceSize {
				all = append(all, slice{name, i})
			}
		}
	}
	return all
}

// dataSlice lies further into its pack than the tree's nodes reach.
func (s *site) dataSlice() slice {
	all := s.slices()
	return all[slices.IndexFunc(all, func(l slice) bool { return l.number == 200 })]
}

// spoil changes one bit of each slice.
func (s *site) spoil(lost ...slice) (undo func()) {
	before, objects := s.store.Objects(), s.store.Objects()
	for _, l := range lost {
		if &objects[l.object][0] == &before[l.object][0] {
			objects[l.object] = slices.Clone(before[l.object])
		}
		objects[l.object][l.number*pack.SliceSize+l.number%pack.SliceSize] ^= 1
	}
	s.store.Restore(objects)
	return func() { s.store.Restore(before) }
}

// The store loses one slice more than the parity is sure to rebuild: the case that
// is hardest to detect, and in which the stated rate is exact.
func TestDetectionRateIsTheStatedOne(t *testing.T) {
	trials := *trials
	s, lost := newSite(t, parity.MinSize, 52), int(parity.Reach(parity.MinSize))+1
	if r := s.expect(Passed, 0.9); r.Tolerated != parity.MinSize/2 || r.BytesRead > r.Bytes/20 {
		t.Fatalf("the volume is too small for this test: %+v", r)
	}
	snapshot, err := s.fs.Volume.Retain(t.Context())
	must(t, err)
	cover, err := snapshot.Coverage(t.Context())
	must(t, err)
	all := s.slices()
	scattered := slices.Clone(all)
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(all), func(i, j int) { scattered[i], scattered[j] = scattered[j], scattered[i] })
	ends := slices.SortedStableFunc(slices.Values(all), func(a, b slice) int { return b.number - a.number })
	for _, confidence := range []float64{0.5, 0.9} {
		inAll := 0
		for pattern, victims := range map[string][]slice{"together": all, "scattered": scattered, "at the packs' ends": ends} {
			undo, detected := s.spoil(victims[:lost]...), 0
			for range trials {
				// Not Run, which would remember what it has met.
				if err := s.verify(t.Context(), snapshot.Key, cover, confidence, &Report{}, quiet); errors.Is(err, integrity.ErrTampered) {
					detected++
				} else {
					must(t, err)
				}
			}
			undo()
			t.Logf("stated %v, %s: measured %.3f", confidence, pattern, float64(detected)/float64(trials))
			if inAll += detected; !near(detected, trials, confidence) {
				t.Error("that is too far off")
			}
		}
		if !near(inAll, 3*trials, confidence) {
			t.Errorf("stated %v, but %d of %d in all", confidence, inAll, 3*trials)
		}
	}
}

func TestSmallVolumeIsReadWhole(t *testing.T) {
	s := newSite(t, parity.MinSize, 0)
	r := s.expect(Passed, 0.5)
	if want := fmt.Sprintf("With probability 1, all %d.0 KiB can be retrieved.", 4*len(s.slices())); r.Sentence() != want || r.BytesRead != r.Bytes {
		t.Errorf("%s: %+v", r.Sentence(), r)
	}
	whole := s.store.Objects()
	for _, name := range []string{s.slices()[0].object, s.fs.Volume.RootName()} {
		for _, left := range [][]byte{nil, whole[name][:len(whole[name])-1], fstest.Noise(1, len(whole[name]))} {
			objects := maps.Clone(whole)
			if objects[name] = left; left == nil {
				delete(objects, name)
			}
			s.store.Restore(objects)
			s.expect(Damaged, 0.5)
		}
	}
}

func TestWithoutSoundParityEverythingIsRead(t *testing.T) {
	for _, state := range []parity.State{parity.None, parity.Stale, parity.Damaged} {
		size := int64(parity.MinSize)
		if state == parity.None {
			size = 0
		}
		s := newSite(t, size, 4)
		old, _ := os.ReadFile(s.state + "/parity.state")
		must(t, errors.Join(s.fs.Write(nil, rows.RootIno+1, 0, []byte("new")), gc.Run(t.Context(), s.fs), s.fs.Close()))
		if state == parity.Damaged {
			old, _ = os.ReadFile(s.state + "/parity.state")
			old[100_000] ^= 1
		}
		if state != parity.None {
			must(t, os.WriteFile(s.state+"/parity.state", old, 0o600))
		}
		s.options.ReadOnly = true
		s.open()
		checked, err := check.Run(t.Context(), s.fs, quiet)
		must(t, err)
		if r := s.expect(Passed, 0.5); r.Parity.State != state || r.Probability != 1 || r.BytesRead < checked.Bytes {
			t.Errorf("%s: %+v", state, r)
		}
		s.spoil(s.dataSlice())
		s.expect(Damaged, 0.5)
	}
}

func TestOutageIsNeitherDamageNorAPass(t *testing.T) {
	s := newSite(t, parity.MinSize, 2)
	for failing := range s.expect(Passed, 1).Reads + 1 { // the root too
		var gets atomic.Int64
		s.store.SetHook(func(verb, _ string, after bool) error {
			if verb == "get" && !after && gets.Add(1) == failing+1 {
				return fstest.ErrAway
			}
			return nil
		})
		s.expect(Unknown, 1)
	}
}

func TestDeletionsDuringAnAudit(t *testing.T) {
	for _, size := range []int64{0, parity.MinSize} {
		s := newSite(t, size, 4)
		s.fs.Forget(rows.RootIno+1, 1)
		before, collected := s.store.Size(), false
		collect := sync.OnceFunc(func() {
			s.store.SetHook(nil)
			collected = errors.Join(s.fs.Remove(nil, rows.RootIno, "file", false), gc.Run(t.Context(), s.fs)) == nil
		})
		s.store.SetHook(func(verb, name string, _ bool) error {
			if verb == "get" && len(s.store.Objects()[name]) > 1<<19 { // the sample is chosen by now
				collect()
			}
			return nil
		})
		s.expect(Passed, 1)
		if must(t, gc.Run(t.Context(), s.fs)); !collected || s.store.Size() > before/4 {
			t.Errorf("the store went from %d bytes to %d", before, s.store.Size())
		}
	}
}

func TestAlarmLastsUntilTheRepair(t *testing.T) {
	s := newSite(t, parity.MinSize, 8)
	s.spoil(s.dataSlice())
	s.expect(Damaged, 1)
	must(t, s.fs.Close())
	s.open()
	if last := s.History().Last; last == nil || last.Result != Damaged || len(last.Damage) != 1 {
		t.Fatalf("after a restart: %+v", last)
	}
	for range 3 {
		s.expect(Damaged, 0.5)
	}
	_, err := repair.Run(t.Context(), s.fs, repair.Options{Progress: quiet})
	must(t, err)
	if r := s.expect(Passed, 0.5); r.Probability != 0.5 || len(s.History().Suspects) > 0 || s.Count(Damaged) != 3 {
		t.Errorf("%+v", s.History())
	}
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if New(s.fs.Volume).Wait(ctx, time.Hour) {
		t.Error("a restart has made an audit due")
	}
}

// It uses up the parity's reach as any other loss does.
func TestLostGarbageCounts(t *testing.T) {
	s := newSite(t, parity.MinSize, 2)
	s.spoil(s.dataSlice())
	must(t, errors.Join(s.fs.Allocate(nil, rows.RootIno+1, 0, 2<<20, true, false), s.fs.Write(nil, rows.RootIno+1, 0, fstest.Noise(2, 2<<20))))
	must(t, errors.Join(s.fs.Sync(), s.fs.Volume.EmptyTrash()))
	s.expect(Damaged, 1)
}
