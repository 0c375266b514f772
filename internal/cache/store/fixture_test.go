package store

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/heap"
	"github.com/cloakroom/cloakroom/internal/cache/merkle"
	"github.com/cloakroom/cloakroom/internal/seal"
)

const testEpoch = 1_800_000_000

// tiny has one shard, 4 KiB segments, a few slots of Secure Cache and a deep tree.
var tiny = Config{ArenaSize: 256 * kib, TrustedSize: 26 * kib, MaxItemSize: 32 * kib, Tuning: merkle.Tuning{Arity: 4, NoPinning: true}}

// uncached is tiny, for tests that damage particular buckets. With forgetBuckets,
// none of the first half is in the Secure Cache, whatever the key.
func uncached() Config {
	config := tiny
	config.Tuning.NoCache = true
	return config
}

func (f fixture) forgetBuckets() {
	must(0, f.eachShard(func(s *shard) {
		for bucket := s.table.Buckets() / 2; bucket < s.table.Buckets(); bucket++ {
			must(s.tree.Peek(bucket))
		}
	}))
}

func (c Config) with(ordered bool) Config {
	c.Ordered = ordered
	return c
}

func onBothIndexes(t *testing.T, test func(t *testing.T, ordered bool)) {
	t.Run("hash", func(t *testing.T) { test(t, false) })
	t.Run("tree", func(t *testing.T) { test(t, true) })
}

// tester is what testing.T and rapid.T have in common.
type tester interface {
	Helper()
	Fatalf(string, ...any)
	Cleanup(func())
}

type fixture struct {
	*Store
	t    tester
	time *atomic.Uint32
}

func open(t tester, config Config) fixture {
	t.Helper()
	f := fixture{t: t, time: new(atomic.Uint32)}
	f.time.Store(testEpoch)
	config.Clock = func() Time { return Time(f.time.Load()) }
	var err error
	if f.Store, err = Open(config); err != nil {
		t.Fatalf("Open: %v", err)
	}
	t.Cleanup(func() { _ = f.Close() })
	return f
}

func keyOf(n int) []byte { return fmt.Appendf(nil, "key-%012d", n) }

func valueOf(seed, size int) []byte {
	var key [32]byte
	copy(key[:], keyOf(seed))
	value := make([]byte, size)
	_, _ = rand.NewChaCha8(key).Read(value)
	return value
}

func (f fixture) set(n int, item Item) {
	f.t.Helper()
	if _, err := f.Set(keyOf(n), item); err != nil {
		f.t.Fatalf("Set %d: %v", n, err)
	}
}

// fill stores keys from up to but not including to, each with valueOf it.
func (f fixture) fill(from, to, size int) {
	f.t.Helper()
	for n := from; n < to; n++ {
		f.set(n, Item{Value: valueOf(n, size)})
	}
}

// count returns how many of the keys that fill stored are still there.
func (f fixture) count(from, to, size int) (found int) {
	f.t.Helper()
	for n := from; n < to; n++ {
		item, err := f.Get(keyOf(n), nil)
		if errors.Is(err, ErrNotFound) {
			continue
		}
		if err != nil || !bytes.Equal(item.Value, valueOf(n, size)) {
			f.t.Fatalf("Get %d: a value of %d bytes, %v", n, len(item.Value), err)
		}
		found++
	}
	return found
}

func (f fixture) remove(n int) error {
	_, err := f.Update(keyOf(n), nil, 0, func(Item, bool) (Item, Change) { return Item{}, Remove })
	return err
}

func (f fixture) touch(n int, expiry Time) error {
	_, err := f.Update(keyOf(n), nil, 0, func(item Item, _ bool) (Item, Change) {
		item.Expiry = expiry
		return item, Amend
	})
	return err
}

func (f fixture) flush(at Time) {
	f.t.Helper()
	if err := f.Flush(at); err != nil {
		f.t.Fatalf("Flush: %v", err)
	}
}

func (f fixture) scanAll(r Range, limit int) (all []string, err error) {
	for {
		keys, next, err := f.Scan(r, limit)
		if len(keys) > limit {
			f.t.Fatalf("a page of %d keys", len(keys))
		}
		for _, key := range keys {
			all = append(all, string(key))
		}
		if r.From = next; next == nil {
			return all, err
		}
	}
}

func (f fixture) stats() Stats {
	f.t.Helper()
	stats, err := f.Stats()
	if err != nil {
		f.t.Fatalf("Stats: %v", err)
	}
	return stats
}

// audit opens every record, and checks that the books agree with a recount, so
// that no space has leaked, and that a scan finds every item.
func (f fixture) audit() {
	f.t.Helper()
	books := func(s *shard) string {
		return fmt.Sprintf("%d entries, %d pages, %d live bytes, %d free, %+v", s.table.Len(), s.state.pages, s.heap.LiveBytes(), s.heap.Free(), s.heap.Survey(0))
	}
	var problem error
	var live []string
	err := f.eachShard(func(s *shard) {
		before, unaccounted := books(s), int(s.heap.LiveBytes())
		for bucket := range s.table.Buckets() {
			problem = errors.Join(problem, s.table.Visit(bucket, func(hash uint32, ref heap.Ref) {
				body := s.heap.BodySize(ref)
				unaccounted -= ref.Size() + body + s.chunksFor(body)*seal.TagSize
				message, err := s.heap.Open(hash, ref)
				if err == nil && !s.isPage(ref) {
					var item Item
					if key, _ := s.decode(message, &item); !item.Expiry.passed(s.now) {
						live = append(live, string(key))
					}
					_, err = s.heap.AppendBody(nil, hash, ref)
				}
				problem = errors.Join(problem, err)
			}))
		}
		if unaccounted != 0 || !s.recount() || books(s) != before {
			problem = fmt.Errorf("the books said %s; a recount says %s", before, books(s))
		}
	})
	if err = errors.Join(err, problem); err != nil {
		f.t.Fatalf("audit: %v", err)
	}
	if f.config.Ordered {
		// A rebuild that is under way may evict, as any write may.
		evictions := f.stats().Evictions
		scanned, err := f.scanAll(Range{}, 100)
		if slices.Sort(live); err != nil || !slices.Equal(scanned, live) && f.stats().Evictions == evictions {
			f.t.Fatalf("audit: a scan finds %d of %d items, %v", len(scanned), len(live), err)
		}
	}
}
