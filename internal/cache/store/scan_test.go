package store

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/ordered"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

func keysOf(from, to int) (keys []string) {
	for n := from; n < to; n++ {
		keys = append(keys, string(keyOf(n)))
	}
	return keys
}

func TestScanGivesRangesInOrderAcrossShards(t *testing.T) {
	f := open(t, Config{ArenaSize: 16 * mib, TrustedSize: 2 * mib, MaxItemSize: 8 * kib, Ordered: true})
	for _, n := range rand.New(rand.NewPCG(1, 1)).Perm(5000) {
		f.set(n, Item{})
	}
	for n := 4000; n < 4500; n++ {
		if err := errors.Join(f.remove(n), f.touch(n+500, f.Deadline(1))); err != nil {
			t.Fatal(err)
		}
	}
	f.time.Add(1)
	for name, c := range map[string]struct {
		Range
		want []string
	}{
		"all":       {Range{}, keysOf(0, 4000)},
		"from":      {Range{From: keyOf(3990)}, keysOf(3990, 4000)},
		"to":        {Range{To: keyOf(7)}, keysOf(0, 7)},
		"between":   {Range{From: keyOf(100), To: keyOf(2100)}, keysOf(100, 2100)},
		"prefix":    {PrefixRange([]byte("key-0000000012")), keysOf(1200, 1300)},
		"backwards": {Range{From: keyOf(9), To: keyOf(3)}, nil},
		"beyond":    {Range{From: []byte("z")}, nil},
	} {
		for _, limit := range []int{1, 7, MaxScan} {
			if got, err := f.scanAll(c.Range, limit); err != nil || !slices.Equal(got, c.want) {
				t.Errorf("%s, in pages of %d: %d keys, want %d; %v", name, limit, len(got), len(c.want), err)
			}
		}
	}
	if shards := f.stats().Shards; shards < 8 {
		t.Errorf("only %d shards", shards)
	}
}

func TestPrefixRange(t *testing.T) {
	for prefix, want := range map[string]string{"": "", "ab": "ac", "a\xff\xff": "b", "\xff": ""} {
		if r := PrefixRange([]byte(prefix)); string(r.From) != prefix || string(r.To) != want {
			t.Errorf("%q gives %q", prefix, r)
		}
	}
}

func TestScanNamesTheFlagItNeeds(t *testing.T) {
	if _, _, err := open(t, tiny).Scan(Range{}, 1); !errors.Is(err, ErrUnordered) || !strings.Contains(err.Error(), "--index tree") {
		t.Errorf("got %v", err)
	}
}

func TestScanMissesNoLastingKeyAmidWrites(t *testing.T) {
	f := open(t, Config{ArenaSize: 4 * mib, MaxItemSize: 8 * kib, Ordered: true, NoEviction: true})
	for n := range 1000 {
		f.set(10*n, Item{})
	}
	var done atomic.Bool
	var writer sync.WaitGroup
	writer.Go(func() {
		for n := 0; !done.Load(); n += 7 {
			if _, err := f.Set(keyOf(n%10_000|1), Item{}); errors.Join(err, f.remove((n+3000)%10_000|1)) != nil {
				t.Error("a write failed")
			}
		}
	})
	for range 20 {
		keys, err := f.scanAll(Range{}, 50)
		sorted := slices.IsSorted(keys)
		if keys = slices.DeleteFunc(keys, func(key string) bool { return key[len(key)-1] != '0' }); err != nil || !sorted || len(keys) != 1000 {
			t.Errorf("%d lasting keys, sorted: %v, %v", len(keys), sorted, err)
		}
	}
	done.Store(true)
	writer.Wait()
}

// Each part of the arena in turn is zeroed, or put back as it once was. A scan
// may fail, but one that succeeds lists exactly the items, and loses none unnoticed.
func TestScanIsCompleteOrFails(t *testing.T) {
	const keys, part = 900, 2048
	failed, pagesLost := 0, 0
	for offset := int64(0); offset < tiny.ArenaSize; offset += part {
		v := openVictim(t, tiny.with(true))
		v.fill(0, keys/2, 8)
		old := v.read(v.whole())
		v.fill(keys/2, keys, 8)
		attacks[[]string{"zero", "replay"}[offset/part%2]](v, span{offset, offset + part}, old)

		scanned, err := v.scanAll(Range{}, MaxScan)
		if err == nil && !slices.Equal(scanned, keysOf(0, keys)) {
			t.Fatalf("offset %d: the scan gave %d keys and no error", offset, len(scanned))
		}
		for tries := 0; err != nil; tries++ {
			if failed++; !errors.Is(err, integrity.ErrTampered) || tries > keys {
				t.Fatalf("offset %d: %v", offset, err)
			}
			if v.shards[0].state.reordering {
				pagesLost++
			}
			scanned, err = v.scanAll(Range{}, MaxScan)
		}
		if held := v.count(0, keys, 8); held != len(scanned) {
			t.Fatalf("offset %d: %d items, %d scanned", offset, held, len(scanned))
		}
	}
	if failed == 0 || pagesLost == 0 {
		t.Errorf("%d scans failed, %d for a lost page", failed, pagesLost)
	}
}

func TestPagesOfEvictedKeysAreFreed(t *testing.T) {
	f, random := open(t, Config{ArenaSize: 4 * mib, MaxItemSize: 2 * mib, Ordered: true}), rand.NewChaCha8([32]byte{})
	key := make([]byte, MaxKeySize)
	for range 40_000 {
		_, _ = random.Read(key)
		if _, err := f.Set(key, Item{}); err != nil {
			t.Fatal(err)
		}
	}
	if items, listed := f.stats().Items, f.shards[0].order.Len(); items < 3000 || listed > int64(items)*3/2 {
		t.Errorf("%d items, %d keys in the tree", items, listed)
	}
	if f.fill(0, 1, 2*mib-16); f.count(0, 1, 2*mib-16) != 1 {
		t.Error("the largest item was not stored")
	}
	f.audit()
}

func TestPageIsNotTakenForAnItemWithItsHash(t *testing.T) {
	f := open(t, tiny.with(true))
	f.shards[0].state.lastPage = ordered.Name(f.hasher.Sum(keyOf(0))) - pageNameStep
	f.fill(1, 2, 10)
	must(0, f.remove(1))
	must(0, f.shards[0].locked(func() error { return f.shards[0].prune(1, pruneShare) }))
	if f.count(0, 1, 10) != 0 {
		t.Fatal("a page was read as an item")
	}
	if f.fill(0, 2, 10); f.count(0, 2, 10) != 2 {
		t.Error("an item is missing")
	}
	f.audit()
}

func TestWritesLeaveRoomForALostOrder(t *testing.T) {
	for _, noEviction := range []bool{false, true} {
		f, random := open(t, Config{ArenaSize: 2 * mib, Ordered: true, NoEviction: noEviction}), rand.NewChaCha8([32]byte{})
		fill := func(count int) {
			for key := make([]byte, 64); count > 0; count-- {
				_, _ = random.Read(key)
				if _, err := f.Set(key, Item{}); errors.Is(err, ErrNoSpace) {
					return
				}
			}
		}
		fill(6000)
		must(0, f.shards[0].locked(f.shards[0].discardOrder))
		fill(20_000)
		items := f.stats().Items
		if keys, err := f.scanAll(Range{}, MaxScan); err != nil || len(keys) != int(items) {
			t.Errorf("a scan found %d of %d items: %v", len(keys), items, err)
		}
	}
}
