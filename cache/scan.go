package cache

import (
	"iter"

	"github.com/cloakroom/cloakroom/internal/cache/store"
)

// Scan yields in byte order the keys from one up to but not including another.
// An empty bound is none. It needs the ordered index.
//
// It is no snapshot, and the loop may use the cache: a key that has an item all
// along is yielded once, and one that comes or goes meanwhile may be. After an
// error it yields nothing more.
func (c *Cache) Scan(from, to string) iter.Seq2[string, error] {
	return c.scan(store.Range{From: []byte(from), To: []byte(to)})
}

// ScanPrefix is Scan for the keys that start with prefix.
func (c *Cache) ScanPrefix(prefix string) iter.Seq2[string, error] {
	return c.scan(store.PrefixRange([]byte(prefix)))
}

func (c *Cache) scan(whole store.Range) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		for rest := whole; ; {
			keys, next, err := c.backend.scan(rest)
			if err != nil {
				yield("", err)
				return
			}
			for _, key := range keys {
				if !yield(string(key), nil) {
					return
				}
			}
			if rest.From = next; next == nil {
				return
			}
		}
	}
}
