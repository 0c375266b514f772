package store

import (
	"errors"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/merkle"
)

func TestHoldsMoreThanMemcachedWithOneMegabyteTrusted(t *testing.T) {
	const memcachedHolds = 279_616
	f := open(t, Config{ArenaSize: 64 * mib, TrustedSize: 1 * mib})
	value := make([]byte, 128)
	for n := range memcachedHolds * 115 / 100 {
		f.set(n, Item{Value: value})
	}
	if stats := f.stats(); stats.Evictions > 0 || stats.TrustedBytes > 1*mib || len(f.trusted.Bytes()) != 1*mib || f.arena.Size() != 64*mib {
		t.Errorf("%+v", stats)
	}
}

func TestMemoryFollowsTheWorkload(t *testing.T) { onBothIndexes(t, testMemoryFollowsTheWorkload) }

func testMemoryFollowsTheWorkload(t *testing.T, ordered bool) {
	const small, large, largeSize = 200_000, 12, 500_000
	f := open(t, Config{ArenaSize: 8 * mib}.with(ordered))
	f.fill(0, small, 1)
	f.count(0, small, 1) // even items that were read must give way
	full := f.stats()
	if full.Evictions == 0 || full.IndexBytes < 2*mib {
		t.Fatalf("not full: %+v", full)
	}
	for n := small; n < small+5*large; n++ {
		if f.fill(n, n+1, largeSize); f.count(n, n+1, largeSize) != 1 {
			t.Fatalf("large item %d was not stored", n-small)
		}
	}
	if held, stats := f.count(small, small+5*large, largeSize), f.stats(); held < large || stats.IndexBytes > full.IndexBytes/10 {
		t.Errorf("%d large items are held; %+v", held, stats)
	}
	for n := range 3 * small {
		f.set(2*small+n, Item{Value: []byte{1}})
	}
	if items := f.stats().Items; items < full.Items*4/10 { // the rest is for items that were read
		t.Errorf("only %d small items fit now; %d did", items, full.Items)
	}
	f.audit()
}

func TestOverwritesEvictNothingFromAStoreWithRoom(t *testing.T) {
	onBothIndexes(t, testOverwritesEvictNothingFromAStoreWithRoom)
}

func testOverwritesEvictNothingFromAStoreWithRoom(t *testing.T, ordered bool) {
	for _, size := range []int{40, 1000, 3500, 5000, 30_000} {
		f, random := open(t, Config{ArenaSize: 2 * mib, MaxItemSize: 128 * kib}.with(ordered)), rand.New(rand.NewPCG(1, uint64(size)))
		keys := 2 * mib * 78 / 100 / (size + 70)
		f.fill(0, keys, size)
		for range 4 * keys {
			n := random.IntN(keys)
			f.fill(n, n+1, size)
		}
		if held := f.count(0, keys, size); held != keys {
			t.Errorf("size %d: %d of %d items are left", size, held, keys)
		}
		f.audit()
	}
}

func TestItemsThatAreReadOutliveAScan(t *testing.T) {
	onBothIndexes(t, testItemsThatAreReadOutliveAScan)
}

func testItemsThatAreReadOutliveAScan(t *testing.T, ordered bool) {
	f := open(t, Config{ArenaSize: 2 * mib}.with(ordered))
	f.fill(0, 1000, 100)
	for round := range 10 {
		if hot := f.count(0, 1000, 100); hot < 970 { // keys share counters, which costs a few their turn
			t.Fatalf("round %d: %d hot items are left", round, hot)
		}
		f.fill(1000+round*12_000, 13_000+round*12_000, 100)
	}
	if newest := f.count(117_000, 121_000, 100); newest != 4000 {
		t.Errorf("%d of the newest 4000 items are left", newest)
	}
}

func TestExpiredItemsGoBeforeLiveOnes(t *testing.T) {
	onBothIndexes(t, testExpiredItemsGoBeforeLiveOnes)
}

func testExpiredItemsGoBeforeLiveOnes(t *testing.T, ordered bool) {
	f := open(t, Config{ArenaSize: 2 * mib}.with(ordered))
	for n := range 5000 {
		f.fill(n, n+1, 100)
		f.set(100_000+n, Item{Value: make([]byte, 100), Expiry: f.Deadline(5)})
	}
	f.time.Add(5)
	f.fill(5000, 9000, 100)
	if held, stats := f.count(0, 9000, 100), f.stats(); held != 9000 || stats.Reclaimed == 0 {
		t.Errorf("%d items are left; %+v", held, stats)
	}
	for f.SweepSome() {
	}
	if stats := f.stats(); stats.Items != 9000 || stats.Reclaimed != 5000 {
		t.Errorf("after sweeping: %+v", stats)
	}
}

func TestFullStoreWithoutEviction(t *testing.T) { onBothIndexes(t, testFullStoreWithoutEviction) }

func testFullStoreWithoutEviction(t *testing.T, ordered bool) {
	f := open(t, Config{ArenaSize: 1 * mib, NoEviction: true}.with(ordered))
	held := 0
	for ; ; held++ {
		if _, err := f.Set(keyOf(held), Item{Value: valueOf(held, 100)}); errors.Is(err, ErrNoSpace) {
			break
		} else if err != nil || held > 10_000 {
			t.Fatalf("after %d items: %v", held, err)
		}
	}
	if held < 5000 {
		t.Errorf("full at %d items", held)
	}
	random := rand.New(rand.NewPCG(5, 6))
	for range 2 * held {
		n := random.IntN(held)
		f.fill(n, n+1, 100)
		if err := f.touch(random.IntN(held), f.Deadline(100)); err != nil {
			t.Fatal(err)
		}
	}
	if left := f.count(0, held, 100); left != held {
		t.Errorf("%d of %d items are left", left, held)
	}

	larger := Item{Value: make([]byte, 50_000)}
	if _, err := f.Update(keyOf(0), nil, 0, func(Item, bool) (Item, Change) { return larger, Replace }); !errors.Is(err, ErrNoSpace) || f.count(0, 1, 100) != 1 {
		t.Errorf("a failed Update must keep the item: %v", err)
	}
	if _, err := f.Set(keyOf(0), larger); !errors.Is(err, ErrNoSpace) || f.count(0, 1, 100) != 0 {
		t.Errorf("a failed Set must drop the item: %v", err)
	}
	f.time.Add(100)
	f.set(0, larger)
	f.audit()
}

func TestLargestItemIsHalfTheArena(t *testing.T) { onBothIndexes(t, testLargestItemIsHalfTheArena) }

func testLargestItemIsHalfTheArena(t *testing.T, ordered bool) {
	const size = 2*mib - 16
	f := open(t, Config{ArenaSize: 4 * mib, MaxItemSize: 2 * mib}.with(ordered))
	f.fill(10, 100_000, 1)
	for _, n := range []int{0, 0, 1} {
		f.fill(n, n+1, size)
		if err := f.touch(n, f.Deadline(9)); err != nil || f.count(n, n+1, size) != 1 {
			t.Fatalf("item %d was not stored: %v", n, err)
		}
	}
	if _, err := f.Set(keyOf(1), Item{Value: make([]byte, size+1)}); !errors.Is(err, ErrTooLarge) || f.count(1, 2, size) != 0 {
		t.Errorf("one byte more: %v", err)
	}
	f.audit()
}

func TestEverySizeAroundASegmentComesBack(t *testing.T) {
	onBothIndexes(t, testEverySizeAroundASegmentComesBack)
}

func testEverySizeAroundASegmentComesBack(t *testing.T, ordered bool) {
	f := open(t, tiny.with(ordered))
	for size := 3700; size < 8300; size++ {
		if f.fill(size, size+1, size); f.count(size, size+1, size) != 1 {
			t.Fatalf("size %d was not stored", size)
		}
	}
	f.audit()
}

func TestEveryAcceptedLayoutFitsItsBounds(t *testing.T) {
	random := rand.New(rand.NewPCG(7, 8))
	opened := 0
	for range 300 {
		config := Config{
			ArenaSize:   minArenaSize + random.Int64N(1<<random.IntN(34)),
			TrustedSize: 1 + random.Int64N(1<<(12+random.IntN(13))),
			MaxItemSize: 1 << (10 + random.IntN(8)),
			Tuning:      merkle.Tuning{Arity: 4 << random.IntN(8), NoPinning: random.IntN(4) == 0},
		}
		s, err := Open(config)
		if err != nil {
			if !strings.Contains(err.Error(), "too little") {
				t.Fatalf("%+v: %v", config, err)
			}
			continue
		}
		opened++
		f := fixture{Store: s, t: t}
		if f.fill(0, 3, 1000); f.count(0, 3, 1000) != 3 || f.stats().TrustedBytes > uint64(config.TrustedSize) {
			t.Errorf("%+v: %+v", config, f.stats())
		}
		_ = s.Close()
	}
	if opened < 100 {
		t.Errorf("only %d layouts were accepted", opened)
	}
}

func TestTouchDoesNotEvictItsOwnItem(t *testing.T) {
	f := open(t, tiny)
	n := 0
	for ; f.stats().Evictions == 0 && (n == 0 || f.shards[0].heap.Free() >= reserve); n++ {
		f.fill(n, n+1, 1000)
	}
	if err := f.touch(0, f.Deadline(9)); err != nil || f.count(0, 1, 1000) != 1 || f.stats().Evictions == 0 {
		t.Errorf("%v; %+v", err, f.stats())
	}
}

func TestMixedLifetimesAreReclaimedInTime(t *testing.T) {
	f := open(t, Config{ArenaSize: 16 * mib})
	f.fill(0, 2000, 1000)
	for n := range 11_000 {
		f.set(100_000+n, Item{Value: make([]byte, 1000), Expiry: f.Deadline([]int64{10, 3600, 2400}[min(n%10, 2)])})
	}
	for _, wait := range []uint32{11, 2500} {
		for f.time.Add(wait); f.SweepSome(); {
		}
	}
	f.fill(2000, 9000, 1000)
	if held := f.count(0, 9000, 1000); held != 9000 {
		t.Errorf("%d lasting items are left; %+v", held, f.stats())
	}
}

func TestLargeItemsFillAStoreThatMayNotEvict(t *testing.T) {
	const size = 60 * kib
	f, held := open(t, Config{ArenaSize: 64 * mib, MaxItemSize: 64 * kib, NoEviction: true}), 0
	for value := make([]byte, size); held < 2000; held++ {
		if _, err := f.Set(keyOf(held), Item{Value: value}); err != nil {
			break
		}
	}
	if held*size < 64*mib*7/10 {
		t.Errorf("full at %d MiB", held*size/mib)
	}
}

func TestOnlyItemCanBeSetAgainWithoutEviction(t *testing.T) {
	f := open(t, Config{ArenaSize: 2 * mib, NoEviction: true})
	for range 3 {
		if f.fill(0, 1, mib-16); f.count(0, 1, mib-16) != 1 {
			t.Fatal("it is gone")
		}
	}
}

func TestRefusedWriteSweepsLittle(t *testing.T) {
	f := open(t, Config{ArenaSize: 8 * mib, NoEviction: true})
	for n := 0; ; n++ {
		if _, err := f.Set(keyOf(n), Item{Value: make([]byte, 100), Expiry: f.Deadline(int64(1 + n%100))}); err != nil {
			break
		}
	}
	f.time.Add(1)
	if _, err := f.Set(keyOf(-1), Item{Value: make([]byte, 200*kib)}); !errors.Is(err, ErrNoSpace) || f.stats().Reclaimed > f.stats().Items/300 {
		t.Errorf("%v; %+v", err, f.stats())
	}
}
