package store

import (
	"errors"

	"github.com/cloakroom/cloakroom/internal/cache/heap"
	"github.com/cloakroom/cloakroom/internal/cache/index"
	"github.com/cloakroom/cloakroom/internal/cache/merkle"
)

// target follows the record that a write replaces, while room is being made.
type target struct {
	ref    heap.Ref
	size   int  // of its key and value
	needed bool // its value is to be kept, so it may not be evicted
}

func (s *shard) update(r request, dst []byte, access Access, decide Decision) (Item, error) {
	var current Item
	ref, err := s.read(r, dst, access, &current)
	if err != nil {
		return Item{}, err
	}
	if ref == 0 {
		current = Item{}
	}
	item, change := decide(current, ref != 0)
	if change == Keep || ref == 0 && change != Replace {
		return item, nil
	}
	if change == Replace && len(r.key)+len(item.Value) > s.store.config.MaxItemSize {
		return Item{}, ErrTooLarge
	}
	if change != Remove && item.CAS == 0 {
		s.state.lastCAS++
		item.CAS = s.state.lastCAS*uint64(len(s.store.shards)) + uint64(s.number)
	}
	if ref != 0 {
		s.target = target{ref: ref, size: len(r.key) + current.Size, needed: change == Amend}
	}
	switch {
	case change == Remove || item.Expiry.passed(s.now):
		if ref != 0 {
			err = s.remove(r.hash, ref)
		}
	case change == Amend:
		err = s.amend(r, &item)
	default:
		err = s.put(r, &item)
		if errors.Is(err, ErrNoSpace) && access&outdates != 0 && s.target.ref != 0 {
			// There is no room for both, and a failure would cost the old one too.
			if err = s.remove(r.hash, s.target.ref); err == nil {
				err = s.put(r, &item)
			}
		}
	}
	return item, err
}

// put is replace, with the upkeep of the ordered index. If there is no room, the
// pages of evicted keys may be what is in the way.
func (s *shard) put(r request, item *Item) error {
	if s.order == nil {
		return s.replace(r, item)
	}
	err := s.tendOrder(len(item.Value))
	if err == nil {
		err = s.replace(r, item)
	}
	if errors.Is(err, ErrNoSpace) {
		if err = s.prune(int(s.state.pages), urgentPruneShare); err == nil {
			err = s.replace(r, item)
		}
	}
	return err
}

func (s *shard) replace(r request, item *Item) error {
	if s.store.config.NoEviction {
		if err := s.admit(len(r.key) + len(item.Value)); err != nil {
			return err
		}
	}
	if s.target.ref == 0 {
		if s.order != nil {
			if err := s.order.Insert(r.key); err != nil {
				return err
			}
		}
		if err := s.growIndex(); err != nil {
			return err
		}
	}
	body, rest := s.splitValue(item.Value)
	if err := s.makeRoom(s.chunksFor(len(body))); err != nil {
		return err
	}
	ref := s.heap.Append(heap.Fresh, r.hash, s.encode(r.key, item, rest), uint32(item.Expiry))
	if err := s.commit(r.hash, s.target.ref, s.heap.Adopt(ref, s.heap.WriteBody(body))); err != nil {
		return err
	}
	s.state.counters.totalItems++
	return nil
}

// amend writes a new record, which takes over the old one's body.
func (s *shard) amend(r request, item *Item) error {
	if err := s.makeRoom(0); err != nil {
		return err
	}
	old := s.target.ref
	message, err := s.heap.Open(r.hash, old)
	if err != nil {
		return err
	}
	_, value := s.decode(message, &Item{})
	return s.supersede(r.hash, old, s.heap.StreamOf(old), s.encode(r.key, item, value), item.Expiry)
}

// supersede stores a drafted message in place of a record, and keeps its body.
func (s *shard) supersede(hash uint32, old heap.Ref, stream heap.Stream, message []byte, expiry Time) error {
	ref := s.heap.Append(stream, hash, message, uint32(expiry))
	return s.commit(hash, old, s.heap.Adopt(ref, s.heap.BodyOf(old)))
}

// relink points the index from one record to another. Either may be zero.
func (s *shard) relink(hash uint32, old, replacement heap.Ref) error {
	if err := s.table.Change(hash, old, replacement); errors.Is(err, index.ErrFull) {
		s.rollBack()
		return ErrNoSpace
	} else if err != nil {
		return err
	}
	if old != 0 {
		s.heap.Release(old)
	}
	return nil
}

// commit ends a mutation with a relink.
func (s *shard) commit(hash uint32, old, replacement heap.Ref) error {
	if err := s.relink(hash, old, replacement); err != nil {
		return err
	}
	s.heap.Commit()
	if old != 0 && old == s.target.ref {
		s.target.ref = replacement
	}
	return nil
}

func (s *shard) remove(hash uint32, ref heap.Ref) error {
	if err := s.commit(hash, ref, 0); err != nil {
		return err
	}
	return s.shrinkIndex()
}

func (s *shard) growIndex() error {
	if !s.table.Crowded() {
		return nil
	}
	if s.heap.LentBytes() < indexBytes(s.table.Buckets()+1) {
		if err := s.makeRoom(1); err != nil {
			return err
		}
		s.lendFor(s.table.Buckets() + 1)
	}
	if err := s.table.Split(); err != nil {
		return err
	}
	s.heap.Commit()
	return nil
}

func (s *shard) shrinkIndex() error {
	if !s.table.Sparse() {
		return nil
	}
	if err := s.table.Merge(); err != nil {
		return err
	}
	if s.heap.LentBytes()-int64(s.heap.SegmentSize()) >= indexBytes(s.table.Buckets()) {
		s.heap.Recall()
	}
	s.heap.Commit()
	return nil
}

func (s *shard) lendFor(buckets uint32) {
	for s.heap.LentBytes() < indexBytes(buckets) {
		s.heap.Lend()
		s.heap.Commit()
	}
}

func indexBytes(buckets uint32) int64 { return int64(buckets) * merkle.StoredLeafSize }
