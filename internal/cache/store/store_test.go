package store

import (
	"bytes"
	"errors"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
)

func TestDeadlineFollowsMemcached(t *testing.T) {
	f := open(t, tiny)
	const month = 30 * 24 * 3600
	for exptime, want := range map[int64]Time{0: Never, -1: 1, 1: testEpoch + 1, month: testEpoch + month, month + 1: month + 1, 1 << 40: 1<<32 - 1} {
		if got := f.Deadline(exptime); got != want {
			t.Errorf("Deadline(%d) = %d, want %d", exptime, got, want)
		}
	}
}

func TestPendingFlushIsNotLostToALaterOne(t *testing.T) {
	f := open(t, tiny)
	f.fill(0, 1, 10)
	f.flush(f.Now() + 2)
	f.time.Add(2) // due, but no request has seen it
	f.flush(f.Now() + 100)
	if f.count(0, 1, 10) != 0 {
		t.Error("the item outlived the first flush")
	}
}

func TestKeySize(t *testing.T) {
	f := open(t, tiny)
	for size, want := range map[int]error{0: ErrKeySize, 1: nil, MaxKeySize: nil, MaxKeySize + 1: ErrKeySize} {
		if _, err := f.Set(make([]byte, size), Item{}); !errors.Is(err, want) {
			t.Errorf("a key of %d bytes: %v", size, err)
		}
	}
}

func TestKeysWithTheSameHashStayApart(t *testing.T) {
	onBothIndexes(t, testKeysWithTheSameHashStayApart)
}

func testKeysWithTheSameHashStayApart(t *testing.T, ordered bool) {
	f := open(t, tiny.with(ordered))
	seen, b := map[uint32]int{}, 1
	for ; seen[uint32(f.hasher.Sum(keyOf(b)))] == 0; b++ {
		seen[uint32(f.hasher.Sum(keyOf(b)))] = b
	}
	a := seen[uint32(f.hasher.Sum(keyOf(b)))]
	if f.fill(a, a+1, 10); f.count(b, b+1, 10) != 0 {
		t.Fatal("a key was found by another's hash")
	}
	if f.fill(b, b+1, 10); f.count(a, a+1, 10)+f.count(b, b+1, 10) != 2 {
		t.Fatal("a key was replaced by another")
	}
	if err := f.remove(b); err != nil || f.count(a, a+1, 10) != 1 || f.count(b, b+1, 10) != 0 {
		t.Errorf("the wrong key was removed: %v", err)
	}
}

func TestReadsAreRemembered(t *testing.T) {
	f := open(t, tiny)
	f.fill(0, 1, 10)
	expect := func(fetched bool, last Time) {
		t.Helper()
		f.time.Add(3)
		if item, err := f.Get(keyOf(0), nil); err != nil || item.Fetched != fetched || item.LastAccess != last {
			t.Errorf("got %+v, %v", item, err)
		}
	}
	expect(false, testEpoch)
	expect(true, testEpoch+3)
	f.fill(0, 1, 10)
	expect(false, testEpoch+6)
}

func TestHitsWriteNothingToTheArena(t *testing.T) {
	f := open(t, tiny)
	f.fill(0, 2000, 10)
	for range 3 { // writes the last dirty nodes back
		f.count(0, 2000, 10)
	}
	writeBacks := f.stats().SecureCacheWriteBacks
	if f.count(0, 2000, 10); f.stats().SecureCacheWriteBacks != writeBacks {
		t.Error("reads made buckets dirty")
	}
}

func TestGetAppendsWithoutAllocating(t *testing.T) {
	cachetest.NeedExactAllocations(t)
	f := open(t, Config{ArenaSize: 8 * mib, TrustedSize: 128 * kib})
	f.fill(0, 20_000, 128)
	keys, n := make([][]byte, 30_000), 0
	for i := range keys {
		keys[i] = keyOf(i)
	}
	buffer := append(make([]byte, 0, 3+128), "abc"...)
	if item, _ := f.Get(keys[0], buffer); !bytes.Equal(item.Value, append([]byte("abc"), valueOf(0, 128)...)) {
		t.Errorf("got %q", item.Value)
	}
	value := valueOf(0, 128)
	if allocations := testing.AllocsPerRun(len(keys)-1, func() {
		_, _ = f.Get(keys[n], buffer)
		_, _ = f.Set(keys[n], Item{Value: value})
		n++
	}); allocations > 0 {
		t.Errorf("%v allocations", allocations)
	}
}
