package store

import (
	"bytes"

	"github.com/cloakroom/cloakroom/internal/cache/crashpoint"
	"github.com/cloakroom/cloakroom/internal/cache/heap"
)

// Keys without an item are pruned once they are one in so many.
const (
	pruneShare       = 8
	urgentPruneShare = 64
)

func (s *shard) items() int64 { return s.table.Len() - s.state.pages }

// tendOrder comes before a write of size bytes. It prunes about as many keys as
// the write may evict, and keeps a rebuild ahead of the writes, which would
// otherwise take the room that its pages need.
func (s *shard) tendOrder(size int) error {
	for steps := 2 + 64*size/s.heap.SegmentSize(); s.state.reordering && steps > 0; steps-- {
		if err := s.reorder(); err != nil {
			return err
		}
	}
	return s.prune(2+size/256, pruneShare)
}

// prune looks at so many leaves at most, while more than a share of keys have no item.
func (s *shard) prune(leaves int, share int64) error {
	for ; leaves > 0 && (s.order.Len()-s.items())*share > s.order.Len(); leaves-- {
		// Going by the hash alone keeps a key too many now and then, which is harmless.
		err := s.order.Prune(func(key []byte) (bool, error) { return s.table.Has(uint32(s.store.hasher.Sum(key))) })
		if err != nil {
			return err
		}
	}
	return nil
}

// discardOrder frees all pages, after some were lost. The items are unharmed, and
// reorder builds the order again from them.
func (s *shard) discardOrder() error {
	// Removing an entry moves no others, as long as the table is not shrunk.
	for bucket := range s.table.Buckets() {
		pages, err := s.recordsIn(nil, bucket, s.isPage)
		if err != nil {
			return err
		}
		for _, page := range pages {
			if err := s.commit(page.hash, page.ref, 0); err != nil {
				return err
			}
		}
	}
	s.order.Reset()
	s.state.reordering, s.state.reordered = true, 0
	crashpoint.Pass()
	s.state.pages = 0
	return nil
}

// reorder adds the keys of one more segment to a discarded order. It goes by age,
// so a record that is moved meanwhile lands where it has yet to look.
func (s *shard) reorder() error {
	segment, version := s.heap.ItemsAfter(s.state.reordered)
	if segment == heap.None {
		s.state.reordering = false
		return nil
	}
	var keys [][]byte
	walk := s.heap.Walk(segment)
	if err := s.eachLive(&walk, func(hash uint32, ref heap.Ref) (bool, error) {
		message, err := s.heap.Open(hash, ref)
		if err == nil {
			key, _ := s.decode(message, &Item{})
			keys = append(keys, bytes.Clone(key))
		}
		return true, err
	}); err != nil {
		return err
	}
	for _, key := range keys {
		if err := s.order.Insert(key); err != nil {
			return err
		}
	}
	crashpoint.Pass()
	s.state.reordered = version
	return nil
}
