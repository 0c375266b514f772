package cache_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/cloakroom/cloakroom/cache"
	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
)

// opener gives a cache with the options, through one way in.
type opener func(t *testing.T, o cache.Options) *cache.Cache

func embedded(t *testing.T, o cache.Options) *cache.Cache {
	t.Helper()
	c, err := cache.Open(o)
	want(t, err, nil)
	t.Cleanup(func() { c.Close() })
	return c
}

func TestOpen(t *testing.T) { conforms(t, embedded) }

// conforms holds every way in to the same behaviour, on both indexes.
func conforms(t *testing.T, open opener) {
	for index, ordered := range map[string]bool{"hash": false, "tree": true} {
		for name, test := range map[string]func(*testing.T, *cache.Cache){
			"writes": writes, "counters": counters, "expiry": expiry, "limits": limits,
			"concurrent growth": concurrentGrowth, "closing": closing,
		} {
			t.Run(index+"/"+name, func(t *testing.T) { test(t, open(t, cache.Options{Ordered: ordered})) })
		}
		t.Run(index+"/scans", func(t *testing.T) { scans(t, open(t, cache.Options{Ordered: ordered}), ordered) })
		t.Run(index+"/full", func(t *testing.T) {
			full(t, open(t, cache.Options{Ordered: ordered, Memory: 2 << 20, DisableEvictions: true}))
		})
		t.Run(index+"/tampering", func(t *testing.T) {
			arena := filepath.Join(t.TempDir(), "arena")
			tampering(t, open(t, cache.Options{Ordered: ordered, Memory: 2 << 20, Arena: arena}), arena)
		})
	}
}

func want(t *testing.T, got, wanted error) {
	t.Helper()
	if !errors.Is(got, wanted) {
		t.Fatalf("got the error %v, want %v", got, wanted)
	}
}

func holds(t *testing.T, c *cache.Cache, key, value string) cache.Item {
	t.Helper()
	item, err := c.Get(key)
	if err != nil || item.Key != key || string(item.Value) != value {
		t.Fatalf("%q holds %.40q, %v; want %.40q", key, item.Value, err, value)
	}
	return item
}

func lacks(t *testing.T, c *cache.Cache, key string) {
	t.Helper()
	_, err := c.Get(key)
	want(t, err, cache.ErrCacheMiss)
}

func item(key, value string) cache.Item { return cache.Item{Key: key, Value: []byte(value)} }

func writes(t *testing.T, c *cache.Cache) {
	const k = "a key\r\nof any \x00\xff bytes"
	want(t, c.Replace(item(k, "x")), cache.ErrNotStored)
	want(t, c.Append(item(k, "x")), cache.ErrNotStored)
	want(t, c.CompareAndSwap(cache.Item{Key: k, CasID: 1}), cache.ErrCacheMiss)
	want(t, c.Delete(k), cache.ErrCacheMiss)
	want(t, c.Add(cache.Item{Key: k, Value: []byte("b"), Flags: 1<<32 - 1}), nil)
	want(t, c.Add(item(k, "x")), cache.ErrNotStored)
	first := holds(t, c, k, "b")
	want(t, c.Append(cache.Item{Key: k, Value: []byte("c"), CasID: 12345, Expiration: -1}), nil)
	want(t, c.Prepend(item(k, "a")), nil)
	second := holds(t, c, k, "abc")
	if second.Flags != 1<<32-1 {
		t.Errorf("the flags are %d", second.Flags)
	}
	want(t, c.CompareAndSwap(first), cache.ErrCASConflict)
	want(t, c.CompareAndSwap(item(k, "no CasID")), cache.ErrCASConflict)
	want(t, c.CompareAndSwap(second), nil)
	want(t, c.Set(first), nil) // its CasID is no condition here
	want(t, c.Replace(item(k, "")), nil)
	holds(t, c, k, "")
	want(t, c.Delete(k), nil)
	if kept, err := c.AppendValue([]byte("kept"), k); string(kept) != "kept" || !errors.Is(err, cache.ErrCacheMiss) {
		t.Errorf("a miss gave %q, %v", kept, err)
	}
	want(t, c.Set(item(k, "v")), nil)
	if both, err := c.AppendValue([]byte("kept "), k); string(both) != "kept v" {
		t.Errorf("a hit gave %q, %v", both, err)
	}
	if items, err := c.GetMulti([]string{"absent", k}); len(items) != 1 || string(items[k].Value) != "v" {
		t.Errorf("GetMulti gave %v, %v", items, err)
	}
	_, err := c.GetMulti([]string{k, ""})
	want(t, err, cache.ErrMalformedKey)
	want(t, c.FlushAll(), nil)
	lacks(t, c, k)
}

func counters(t *testing.T, c *cache.Cache) {
	_, err := c.Increment("n", 1)
	want(t, err, cache.ErrCacheMiss)
	want(t, c.Set(item("n", "word")), nil)
	_, err = c.Decrement("n", 1)
	want(t, err, cache.ErrNotNumber)
	want(t, c.Set(item("n", "18446744073709551615")), nil)
	up, upErr := c.Increment("n", 11)
	down, downErr := c.Decrement("n", 99)
	if up != 10 || down != 0 || errors.Join(upErr, downErr) != nil {
		t.Errorf("counted %d (%v) and %d (%v)", up, upErr, down, downErr)
	}
}

func expiry(t *testing.T, c *cache.Cache) {
	for expiration, kept := range map[int32]bool{-1: false, 0: true, 1000: true, 30*24*3600 + 1: false, 1<<31 - 1: true} {
		want(t, c.Set(cache.Item{Key: "set", Expiration: expiration}), nil)
		want(t, c.Set(item("touched", "")), nil)
		want(t, c.Touch("touched", expiration), nil)
		for _, key := range []string{"set", "touched"} {
			if _, err := c.Get(key); (err == nil) != kept {
				t.Errorf("%s with %d: %v", key, expiration, err)
			}
		}
	}
	want(t, c.Touch("absent", 1), cache.ErrCacheMiss)
}

func limits(t *testing.T, c *cache.Cache) {
	for _, key := range []string{"", strings.Repeat("k", 251), strings.Repeat("k", 70_000)} {
		_, err := c.Get(key)
		want(t, err, cache.ErrMalformedKey)
		want(t, c.Set(item(key, "v")), cache.ErrMalformedKey)
	}
	key := strings.Repeat("\n", 250)
	largest := strings.Repeat("0123456789", 1<<17)[:1<<20-250-59]
	want(t, c.Set(item(key, largest)), nil)
	holds(t, c, key, largest)
	want(t, c.Append(item(key, "x")), cache.ErrNotStored)
	want(t, c.Set(item(key, largest+"x")), cache.ErrTooLarge)
	lacks(t, c, key)
}

func concurrentGrowth(t *testing.T, c *cache.Cache) {
	const callers, each = 4, 1500
	want(t, c.Set(item("total", "0")), nil)
	var group sync.WaitGroup
	for caller := range callers {
		group.Go(func() {
			for n := range each {
				key := fmt.Sprint(caller, "/", n)
				_, countErr := c.Increment("total", 1)
				setErr := c.Set(item(key, key))
				if got, err := c.Get(key); errors.Join(countErr, setErr, err) != nil || string(got.Value) != key {
					t.Errorf("%s: %q, %v", key, got.Value, errors.Join(countErr, setErr, err))
					return
				}
			}
		})
	}
	group.Wait()
	holds(t, c, "total", fmt.Sprint(callers*each))
	if stats, err := c.Stats(); err != nil || stats.Items != callers*each+1 || stats.Bytes == 0 {
		t.Errorf("%+v, %v", stats, err)
	}
}

func closing(t *testing.T, c *cache.Cache) {
	want(t, c.Set(item("k", "v")), nil)
	var started, group sync.WaitGroup
	for range 3 {
		started.Add(1)
		group.Go(func() {
			started.Done()
			for {
				if got, err := c.Get("k"); errors.Is(err, cache.ErrClosed) {
					return
				} else if string(got.Value) != "v" {
					t.Errorf("while closing: %q, %v", got.Value, err)
					return
				}
			}
		})
	}
	started.Wait()
	want(t, c.Close(), nil)
	group.Wait()
	want(t, c.Set(item("k", "v")), cache.ErrClosed)
	want(t, c.FlushAll(), cache.ErrClosed)
	want(t, c.Close(), nil)
}

func scans(t *testing.T, c *cache.Cache, ordered bool) {
	var all []string
	for n := range 2500 {
		all = append(all, fmt.Sprintf("%04d \n\xff", n))
		want(t, c.Set(item(all[n], "")), nil)
	}
	collect := func(scan func(func(string, error) bool)) (keys []string) {
		for key, err := range scan {
			if !ordered {
				want(t, err, cache.ErrUnordered)
				continue
			}
			want(t, err, nil)
			holds(t, c, key, "")
			keys = append(keys, key)
		}
		return keys
	}
	whole := c.Scan("", "")
	got := [][]string{collect(whole), collect(whole), collect(c.Scan("0100", all[2300])), collect(c.ScanPrefix("12")), collect(c.ScanPrefix(strings.Repeat("0", 300)))}
	wanted := [][]string{all, all, all[100:2300], all[1200:1300], nil}
	if !ordered {
		wanted = make([][]string, len(got))
	}
	if !slices.EqualFunc(got, wanted, slices.Equal) {
		t.Errorf("the scans gave %d, %d, %d, %d and %d keys", len(got[0]), len(got[1]), len(got[2]), len(got[3]), len(got[4]))
	}
	for _, err := range whole {
		if ordered {
			want(t, err, nil)
		}
		break // yielding again would panic
	}
}

func full(t *testing.T, c *cache.Cache) {
	var err error
	for n := 0; err == nil && n < 100; n++ {
		err = c.Set(item(fmt.Sprint(n), strings.Repeat("v", 100_000)))
	}
	want(t, err, cache.ErrFull)
	holds(t, c, "0", strings.Repeat("v", 100_000))
}

func tampering(t *testing.T, c *cache.Cache, arena string) {
	want(t, c.Set(item("secret key", "secret value")), nil)
	content, err := os.ReadFile(arena)
	want(t, err, nil)
	if bytes.Contains(content, []byte("secret")) {
		t.Error("the arena shows the item")
	}
	file, err := os.OpenFile(arena, os.O_WRONLY, 0)
	want(t, err, nil)
	defer file.Close()
	_, err = file.WriteAt(make([]byte, len(content)), 0)
	want(t, err, nil)

	_, err = c.Get("secret key")
	want(t, err, cache.ErrTampered)
	lacks(t, c, "secret key")
	if stats, err := c.Stats(); err != nil || stats.IntegrityFailures != 1 {
		t.Errorf("%+v, %v", stats, err)
	}
}

func TestAppendValueAndSetDoNotAllocate(t *testing.T) {
	doesNotAllocate(t, embedded(t, cache.Options{}))
}

func doesNotAllocate(t *testing.T, c *cache.Cache) {
	cachetest.NeedExactAllocations(t)
	stored, buffer := item("key", strings.Repeat("v", 128)), make([]byte, 0, 128)
	if allocations := testing.AllocsPerRun(1000, func() {
		want(t, c.Set(stored), nil)
		_, err := c.AppendValue(buffer, "key")
		want(t, err, nil)
	}); allocations > 0 {
		t.Errorf("%v allocations", allocations)
	}
}
