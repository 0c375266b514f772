package store

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
)

// MaxScan is the most keys that one Scan returns.
const MaxScan = 1000

// ErrUnordered is what a scan gets from a store with the hash index.
var ErrUnordered = errors.New("a scan needs the ordered index: start the cache with --index tree")

// Range is the keys from From up to but not including To. An empty bound is none.
type Range struct{ From, To []byte }

// PrefixRange returns the range of the keys that start with prefix.
func PrefixRange(prefix []byte) Range {
	to := bytes.Clone(prefix)
	for len(to) > 0 && to[len(to)-1] == 0xff {
		to = to[:len(to)-1]
	}
	if len(to) > 0 {
		to[len(to)-1]++
	}
	return Range{From: prefix, To: to}
}

func (r Range) endsBy(key []byte) bool { return len(r.To) > 0 && bytes.Compare(key, r.To) >= 0 }

// Scan returns, in order, up to limit keys that have an item, and the From of
// the next page, which is nil at the end. A page may be short, or empty, before
// the end. No key that has an item throughout is left out.
func (s *Store) Scan(r Range, limit int) (keys [][]byte, next []byte, err error) {
	if !s.config.Ordered {
		return nil, nil, ErrUnordered
	}
	if limit < 1 || limit > MaxScan {
		return nil, nil, fmt.Errorf("a scan's limit must be from 1 to %d", MaxScan)
	}
	// The page ends where the first shard stopped, as its later keys are unknown.
	for _, shard := range s.shards {
		found, stop, err := shard.scanWhenOrdered(r, limit/len(s.shards)+min(limit, 8))
		if err != nil {
			return nil, nil, err
		}
		keys = append(keys, found...)
		if stop != nil && !r.endsBy(stop) {
			next, r.To = stop, stop
		}
	}
	keys = slices.DeleteFunc(keys, r.endsBy)
	slices.SortFunc(keys, bytes.Compare)
	if len(keys) > limit {
		keys, next = keys[:limit], keys[limit]
	}
	return keys, next, nil
}

// scanWhenOrdered lets other requests in while it rebuilds a discarded order.
func (s *shard) scanWhenOrdered(r Range, limit int) (keys [][]byte, stop []byte, err error) {
	for done := false; !done && err == nil; {
		err = s.locked(func() (err error) {
			if done = !s.state.reordering; !done {
				return s.reorder()
			}
			keys, stop, err = s.scan(r, limit)
			return err
		})
	}
	return keys, stop, err
}

func (s *shard) scan(r Range, limit int) (keys [][]byte, stop []byte, err error) {
	candidates, stop, err := s.order.Scan(r.From, limit)
	if err != nil {
		return nil, nil, err
	}
	for _, key := range candidates {
		if r.endsBy(key) {
			break
		}
		var item Item
		ref, _, err := s.find(request{key: key, hash: uint32(s.store.hasher.Sum(key))}, &item)
		if err != nil {
			return nil, nil, err
		}
		if ref != 0 && !item.Expiry.passed(s.now) {
			keys = append(keys, key)
		}
	}
	return keys, stop, nil
}
