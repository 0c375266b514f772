package merkle

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/journal"
	"github.com/cloakroom/cloakroom/internal/cache/region"
	"github.com/cloakroom/cloakroom/internal/seal"
)

type fixture struct {
	*Tree
	t      *testing.T
	leaves uint32
}

func newFixture(t *testing.T, leaves, budget int, tuning Tuning) fixture {
	t.Helper()
	plan, err := NewPlan(leaves, budget, tuning)
	if err != nil {
		t.Fatal(err)
	}
	trusted, err := region.MapTrusted(int64(budget + 4096))
	if err != nil {
		t.Fatal(err)
	}
	arena, err := region.MapArena(plan.InnerSize() + int64(leaves)*StoredLeafSize)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = trusted.Close(), arena.Close() })
	j := journal.New(trusted)
	return fixture{New(plan, trusted.Split(budget), arena, seal.NewSealer(seal.NewKey(), []seal.Run{seal.NewRun()}), j), t, uint32(leaves)}
}

func (f fixture) write(leaf uint32, value uint64) {
	f.t.Helper()
	content, err := f.Edit(leaf)
	if err != nil {
		f.t.Fatal(err)
	}
	content[3] = value
	f.journal.Commit()
}

func (f fixture) read(leaf uint32) uint64 {
	f.t.Helper()
	content, err := f.Read(leaf)
	if err != nil {
		f.t.Fatal(err)
	}
	return content[3]
}

// fill writes every leaf, and reads them all twice so that none stays dirty.
func (f fixture) fill(base uint64) {
	for leaf := range f.leaves {
		f.write(leaf, base+uint64(leaf))
	}
	for leaf := range 2 * f.leaves {
		if _, err := f.Peek(leaf % f.leaves); err != nil {
			f.t.Fatal(err)
		}
	}
}

func (f fixture) snapshot() []byte {
	all := make([]byte, f.arena.Size())
	f.arena.Read(all, 0)
	return all
}

func (f fixture) cached(leaf uint32) bool {
	_, ok := f.levels[0].findIn(f.levels[0].home(leaf), leaf)
	return ok
}

func TestTreeActsAsAnArray(t *testing.T) {
	for _, tuning := range []Tuning{{}, {Arity: 4}, {Arity: 4, NoPinning: true}, {Arity: 8, NoCache: true, NoPinning: true}, {NoStopSwap: true}} {
		f := newFixture(t, 5000, 24<<10, tuning)
		model, random := make([]uint64, f.leaves), rand.New(rand.NewPCG(1, 2))
		for range 40000 {
			leaf := random.Uint32N(f.leaves)
			if random.IntN(2) == 0 {
				model[leaf] = random.Uint64N(3) // zero empties the leaf
				f.write(leaf, model[leaf])
			} else if got := f.read(leaf); got != model[leaf] {
				t.Fatalf("%+v: leaf %d holds %d, want %d", tuning, leaf, got, model[leaf])
			}
		}
	}
}

func TestEveryStoredByteIsVerified(t *testing.T) {
	f := newFixture(t, 4096, 24<<10, Tuning{Arity: 4, NoPinning: true, NoCache: true})
	f.fill(1)
	const leaf = 1000
	for height := range 4 {
		l := &f.levels[height]
		start := l.offsetOf(leaf >> (2 * height))
		for offset := start; offset < start+int64(l.stride); offset++ {
			flip := func() {
				var b [1]byte
				f.arena.Read(b[:], offset)
				f.arena.Write(offset, []byte{^b[0]})
			}
			for other := range uint32(ways) { // pushes the leaf's ancestors out
				f.read(1024 + other*256)
			}
			flip()
			_, err := f.Read(leaf)
			if damage, ok := errors.AsType[*DamageError](err); !ok || damage.level != height {
				t.Fatalf("a flip in level %d at %d gave %v", height, offset-start, err)
			}
			flip()
		}
	}
	if got := f.read(leaf); got != 1+leaf {
		t.Errorf("the restored leaf holds %d", got)
	}
}

func TestReplayAndSwapAreRefused(t *testing.T) {
	for name, attack := range map[string]func(f fixture, old []byte){
		"replay": func(f fixture, old []byte) { f.arena.Write(0, old) },
		"zero":   func(f fixture, old []byte) { f.arena.Write(0, make([]byte, len(old))) },
		"swap": func(f fixture, _ []byte) {
			f.arena.Move(f.levels[0].offsetOf(7), f.levels[0].offsetOf(8), StoredLeafSize)
		},
	} {
		f := newFixture(t, 2000, 24<<10, Tuning{Arity: 4, NoPinning: true})
		f.fill(1)
		old := f.snapshot()
		f.Reset()
		f.fill(5000)
		attack(f, old)
		if content, err := f.Read(7); err == nil {
			t.Errorf("%s: read %d", name, content[3])
		}
	}
}

func TestVerificationStopsAtTheFirstCachedAncestor(t *testing.T) {
	f := newFixture(t, 4096, 24<<10, Tuning{Arity: 4, NoPinning: true})
	f.fill(1)
	f.read(0)
	f.arena.Write(0, make([]byte, f.levels[0].offset)) // every inner node
	if got := f.read(1); got != 2 {
		t.Errorf("a leaf with a cached parent holds %d", got)
	}
	if _, err := f.Read(2000); err == nil {
		t.Error("a leaf whose parent is not cached was read")
	}
}

func TestPinnedLevelsAreNotInTheArena(t *testing.T) {
	f := newFixture(t, 1024, 64<<10, Tuning{})
	if size := f.levels[0].offset; size != 0 {
		t.Errorf("inner nodes take %d bytes of the arena", size)
	}
}

func TestOnlyDirtyNodesAreWrittenAndNotEncrypted(t *testing.T) {
	f := newFixture(t, 2000, 64<<10, Tuning{})
	f.fill(0x4142434445460000)
	before := f.snapshot()
	if !bytes.Contains(before, []byte("\x07\x00FEDCBA")) {
		t.Error("leaf 7 is not in the arena as it is")
	}
	for leaf := range f.leaves {
		f.read(leaf)
	}
	if !bytes.Equal(before, f.snapshot()) {
		t.Error("reads wrote to the arena")
	}
}

func TestReplacementIsFirstInFirstOut(t *testing.T) {
	f := newFixture(t, 4000, 24<<10, Tuning{})
	sets := f.levels[0].staging()
	for way := range uint32(ways) {
		f.read(way * sets)
	}
	f.read(0) // a hit would save it from LRU
	f.read(ways * sets)
	if f.cached(0) || !f.cached(sets) {
		t.Errorf("the first leaf is cached: %v, the second: %v", f.cached(0), f.cached(sets))
	}
}

func TestSwappingStopsAndResumes(t *testing.T) {
	f, random := newFixture(t, 20000, 256<<10, Tuning{}), rand.New(rand.NewPCG(3, 4))
	for range 4 * window {
		f.read(random.Uint32N(f.leaves))
	}
	if f.Swapping() {
		t.Fatal("still swapping under a uniform load")
	}
	kept := 0
	for leaf := range uint32(1000) {
		was := f.cached(leaf)
		if f.read(leaf); !was && f.cached(leaf) {
			kept++
		}
	}
	if kept > 1000/probeEvery+1 {
		t.Errorf("%d of 1000 leaves were swapped in while stopped", kept)
	}
	for range 16 * window {
		f.read(10000 + random.Uint32N(200))
	}
	if !f.Swapping() {
		t.Error("not swapping again under a skewed load")
	}
}

func TestUncommittedEditsSurviveReads(t *testing.T) {
	f := newFixture(t, 2000, 24<<10, Tuning{})
	f.fill(1)
	content, err := f.Edit(5)
	if err != nil {
		t.Fatal(err)
	}
	content[3] = 999
	for leaf := range f.leaves {
		if _, err := f.Peek(leaf); err != nil {
			t.Fatal(err)
		}
	}
	f.journal.Undo()
	for leaf := range f.leaves {
		if got := f.read(leaf); got != 1+uint64(leaf) {
			t.Fatalf("after the undo, leaf %d holds %d", leaf, got)
		}
	}
}

func TestDropLosesOnlyWhatLayUnderTheNode(t *testing.T) {
	f := newFixture(t, 4096, 24<<10, Tuning{Arity: 4, NoPinning: true})
	f.fill(1)
	f.read(17)
	for leaf := uint32(1000); leaf < 3000; leaf++ { // pushes leaf 17's ancestors out
		if _, err := f.Peek(leaf); err != nil {
			t.Fatal(err)
		}
	}
	f.arena.Write(f.levels[2].offsetOf(1), []byte("damage")) // over leaves 16 to 31
	_, err := f.Read(20)
	damage, ok := errors.AsType[*DamageError](err)
	if !ok {
		t.Fatalf("the read gave %v", err)
	}
	if err := f.Drop(damage); err != nil {
		t.Fatal(err)
	}
	f.tuning.NoStopSwap = true
	for i := range 2 * f.leaves {
		leaf := i % f.leaves
		want := 1 + uint64(leaf)
		if leaf/16 == 1 && leaf != 17 {
			want = 0
		}
		if got := f.read(leaf); got != want {
			t.Fatalf("leaf %d holds %d, want %d", leaf, got, want)
		}
	}
}
