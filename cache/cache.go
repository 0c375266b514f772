// Package cache is a memcached-like cache that keeps its items encrypted and
// verified in memory that is not trusted. Its methods follow gomemcache's.
//
// Whoever reads that memory learns no key or value. Whoever changes it cannot
// cause a wrong or outdated answer, or lose an item unnoticed. The damaged part is
// counted in [Stats], reported to [Options.OnTamper] and dropped, so its items are
// misses from then on. A call that meets the damage fails with [ErrTampered], but
// background work may meet it first.
package cache

import (
	"errors"
	"unsafe"

	"github.com/cloakroom/cloakroom/internal/cache/store"
	"github.com/cloakroom/cloakroom/internal/cache/verb"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

// The errors that calls may give. Test for them with [errors.Is].
var (
	// ErrCacheMiss means that the key has no item.
	ErrCacheMiss = store.ErrNotFound
	// ErrNotStored means that the condition of a write did not hold.
	ErrNotStored = verb.ErrNotStored
	// ErrCASConflict means that the item has changed since it was read.
	ErrCASConflict = verb.ErrChanged
	// ErrNotNumber means that a counter's value is not a decimal number.
	ErrNotNumber = verb.ErrNotNumber
	// ErrMalformedKey means that a key is empty or longer than 250 bytes.
	ErrMalformedKey = store.ErrKeySize
	// ErrTooLarge means that an item is over the size limit.
	ErrTooLarge = store.ErrTooLarge
	// ErrFull means that there is no room, and evictions are disabled.
	ErrFull = store.ErrNoSpace
	// ErrUnordered means that a scan was asked of a cache without the ordered index.
	ErrUnordered = store.ErrUnordered
	// ErrTampered means that untrusted memory was changed, or that a server failed attestation.
	ErrTampered = integrity.ErrTampered
	// ErrClosed means that the cache was closed, or that its server has gone.
	ErrClosed = store.ErrClosed
)

// Item is what a key holds.
type Item struct {
	// Key has 1 to 250 bytes, of any value.
	Key   string
	Value []byte
	// Flags are kept for the caller.
	Flags uint32
	// Expiration is in seconds from now if it is up to 30 days, and else a Unix
	// time. Zero is never. Get leaves it zero.
	Expiration int32
	// CasID names the version that Get returned, for CompareAndSwap.
	CasID uint64
}

// Cache is safe for concurrent use. No method keeps a slice that it was given.
type Cache struct{ backend backend }

// backend is one way to reach a store. It keeps and changes no argument, other
// than appending to dst.
type backend interface {
	// get fills in the Value, which is dst with the value appended, Flags and CasID.
	get(key, dst []byte) (Item, error)
	write(mode verb.Mode, key []byte, item Item) error
	delete(key []byte) error
	touch(key []byte, expiration int32) error
	count(key []byte, delta uint64, down bool) (uint64, error)
	flush() error
	scan(r store.Range) (keys [][]byte, next []byte, err error)
	stats() (Stats, error)
	close() error
}

// readOnly views a key as bytes without copying it.
func readOnly(key string) []byte { return unsafe.Slice(unsafe.StringData(key), len(key)) }

// Get returns a key's item, or ErrCacheMiss.
func (c *Cache) Get(key string) (Item, error) {
	item, err := c.backend.get(readOnly(key), nil)
	if err != nil {
		return Item{}, err
	}
	item.Key = key
	return item, nil
}

// GetMulti returns the items of those keys that have one. They are read one by
// one, not at one instant.
func (c *Cache) GetMulti(keys []string) (map[string]Item, error) {
	items := make(map[string]Item, len(keys))
	for _, key := range keys {
		if item, err := c.Get(key); err == nil {
			items[key] = item
		} else if !errors.Is(err, ErrCacheMiss) {
			return nil, err
		}
	}
	return items, nil
}

// AppendValue appends a key's value to dst, and does not allocate if that has
// room. On an error it returns dst as it was.
func (c *Cache) AppendValue(dst []byte, key string) ([]byte, error) {
	item, err := c.backend.get(readOnly(key), dst)
	if err != nil {
		return dst, err
	}
	return item.Value, nil
}

func (c *Cache) write(mode verb.Mode, item Item) error {
	return c.backend.write(mode, readOnly(item.Key), item)
}

// Set stores an item. If it is too large or finds no room, the old item goes too.
func (c *Cache) Set(item Item) error { return c.write(verb.Set, item) }

// Add stores an item if its key has none, or gives ErrNotStored.
func (c *Cache) Add(item Item) error { return c.write(verb.Add, item) }

// Replace stores an item if its key has one, or gives ErrNotStored.
func (c *Cache) Replace(item Item) error { return c.write(verb.Replace, item) }

// CompareAndSwap stores an item over the version that its CasID names, or gives
// ErrCASConflict or ErrCacheMiss.
func (c *Cache) CompareAndSwap(item Item) error { return c.write(verb.Swap, item) }

// Append adds item.Value to the end of the key's value, and changes nothing else.
// It gives ErrNotStored if there is no item, or the result would be too large.
func (c *Cache) Append(item Item) error {
	return c.write(verb.Append, Item{Key: item.Key, Value: item.Value})
}

// Prepend is Append at the front.
func (c *Cache) Prepend(item Item) error {
	return c.write(verb.Prepend, Item{Key: item.Key, Value: item.Value})
}

// Delete removes a key's item, or gives ErrCacheMiss.
func (c *Cache) Delete(key string) error { return c.backend.delete(readOnly(key)) }

// Touch gives an item a new Expiration, or gives ErrCacheMiss.
func (c *Cache) Touch(key string, expiration int32) error {
	return c.backend.touch(readOnly(key), expiration)
}

// Increment adds to a value that is a decimal number, wrapping at 64 bits, and
// returns the result.
func (c *Cache) Increment(key string, delta uint64) (uint64, error) {
	return c.backend.count(readOnly(key), delta, false)
}

// Decrement subtracts, and stops at zero. As in memcached, a number that gets
// shorter is stored with blanks after it.
func (c *Cache) Decrement(key string, delta uint64) (uint64, error) {
	return c.backend.count(readOnly(key), delta, true)
}

// FlushAll removes every item.
func (c *Cache) FlushAll() error { return c.backend.flush() }

// Stats are figures of the whole cache.
type Stats struct {
	// Items and Bytes are what is held now, with expired items yet to be reclaimed.
	Items, Bytes uint64
	// Evictions counts the items that were dropped to make room.
	Evictions uint64
	// IntegrityFailures counts the damaged parts that were found.
	IntegrityFailures uint64
}

// Stats returns the current figures.
func (c *Cache) Stats() (Stats, error) { return c.backend.stats() }

// Close waits for the calls under way, and frees the cache's memory. Later calls
// give ErrClosed.
func (c *Cache) Close() error { return c.backend.close() }
