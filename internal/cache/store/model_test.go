package store

import (
	"bytes"
	"errors"
	"testing"

	"pgregory.net/rapid"
)

// model is what the store should hold. An item may be missing only if the store
// has counted an eviction for it.
type model struct {
	fixture
	items   map[int]Item
	missing uint64
	lastCAS uint64
	flushAt Time
}

func (m *model) expected(n int) (Item, bool) {
	item, ok := m.items[n]
	return item, ok && !item.Expiry.passed(m.Now())
}

func (m *model) compare(n int, got Item, found bool) {
	want, exists := m.expected(n)
	switch {
	case found && (!exists || !sameItem(got, want)):
		m.t.Fatalf("key %d: got CAS %d with %d bytes; want (%v) CAS %d with %d bytes", n, got.CAS, len(got.Value), exists, want.CAS, len(want.Value))
	case !found && exists:
		delete(m.items, n)
		if m.missing++; m.missing > m.stats().Evictions {
			m.t.Fatalf("key %d is gone, and was not evicted", n)
		}
	}
}

func sameItem(a, b Item) bool {
	return bytes.Equal(a.Value, b.Value) && a.Size == len(b.Value) && a.CAS == b.CAS && a.Flags == b.Flags &&
		a.Expiry == b.Expiry && a.Stale == b.Stale && a.Claimed == b.Claimed
}

func (m *model) get(n int) {
	item, err := m.Get(keyOf(n), nil)
	if err != nil && !errors.Is(err, ErrNotFound) {
		m.t.Fatalf("Get: %v", err)
	}
	m.compare(n, item, err == nil)
}

func (m *model) put(n int, item Item) {
	cas, err := m.Set(keyOf(n), item)
	if errors.Is(err, ErrNoSpace) && m.config.NoEviction {
		delete(m.items, n)
		return
	}
	if err != nil || cas <= m.lastCAS {
		m.t.Fatalf("Set: CAS %d after %d, %v", cas, m.lastCAS, err)
	}
	item.CAS, m.lastCAS = cas, cas
	m.items[n] = item
}

func (m *model) change(n int, change Change, expiry Time, stale bool) {
	var before Item
	var existed bool
	after, err := m.Update(keyOf(n), nil, LoadValue, func(item Item, found bool) (Item, Change) {
		before, existed = item, found
		item.Expiry, item.Stale, item.Claimed = expiry, stale, !stale
		return item, change
	})
	if err != nil {
		m.t.Fatalf("Update: %v", err)
	}
	m.compare(n, before, existed)
	if change == Remove {
		delete(m.items, n)
	} else if existed {
		m.items[n] = after
	}
}

func TestStoreMatchesAModel(t *testing.T) { onBothIndexes(t, testStoreMatchesAModel) }

func testStoreMatchesAModel(t *testing.T, ordered bool) {
	var evictions, relocations, writeBacks uint64
	rapid.Check(t, func(t *rapid.T) {
		config := tiny.with(ordered)
		config.NoEviction = rapid.IntRange(0, 3).Draw(t, "mode") == 0
		m := &model{fixture: open(t, config), items: map[int]Item{}}
		const keys = 6000
		key := rapid.OneOf(rapid.IntRange(0, 20), rapid.IntRange(0, keys))
		size := rapid.OneOf(rapid.IntRange(0, 200), rapid.IntRange(3500, 8500), rapid.IntRange(0, 32*kib-16))
		expiry := func(t *rapid.T) Time { return m.Deadline(rapid.Int64Range(-1, 9).Draw(t, "exptime")) }
		for n := range keys {
			m.put(n, Item{Value: keyOf(n)})
		}
		settleFlush := func() {
			if m.flushAt.passed(m.Now()) {
				m.flushAt = Never
				clear(m.items)
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"get": func(t *rapid.T) { m.get(key.Draw(t, "key")) },
			"set": func(t *rapid.T) {
				m.put(key.Draw(t, "key"), Item{Value: valueOf(int(m.lastCAS), size.Draw(t, "size")), Flags: rapid.Uint32().Draw(t, "flags"), Expiry: expiry(t)})
			},
			"amend": func(t *rapid.T) { m.change(key.Draw(t, "key"), Amend, expiry(t), rapid.Bool().Draw(t, "stale")) },
			"run": func(t *rapid.T) {
				first, kind, until := key.Draw(t, "first"), rapid.IntRange(0, 4).Draw(t, "kind"), expiry(t)
				size := rapid.SampledFrom([]int{300, 100, 4}).Draw(t, "size")
				for n := range rapid.IntRange(200, 1500).Draw(t, "length") {
					switch n = (first + n) % keys; kind {
					case 0:
						m.get(n)
					case 1:
						m.change(n, Remove, 0, false)
					case 2:
						m.put(n, Item{Value: valueOf(int(m.lastCAS), size), Expiry: until})
					default:
						m.put(n, Item{Value: valueOf(int(m.lastCAS), size)})
					}
				}
			},
			"wait": func(t *rapid.T) {
				m.time.Add(rapid.Uint32Range(0, 2).Draw(t, "seconds"))
				settleFlush()
				m.SweepSome()
			},
			"flush": func(t *rapid.T) {
				if rapid.IntRange(0, 9).Draw(t, "chance") == 9 {
					m.flushAt = m.Now() + Time(rapid.IntRange(0, 3).Draw(t, "delay"))
					m.flush(m.flushAt)
					settleFlush()
				}
			},
		})
		for n := range keys + 1 {
			m.get(n)
		}
		m.audit()
		stats := m.stats()
		if stats.IntegrityFailures > 0 || config.NoEviction && stats.Evictions > 0 {
			t.Fatalf("%+v", stats)
		}
		evictions, relocations, writeBacks = evictions+stats.Evictions, relocations+stats.Relocations, writeBacks+stats.SecureCacheWriteBacks
	})
	if min(evictions, relocations, writeBacks) < 1000 {
		t.Errorf("too gentle: %d evictions, %d relocations, %d write-backs", evictions, relocations, writeBacks)
	}
}
