package store

import (
	"bytes"
	"slices"

	"github.com/cloakroom/cloakroom/internal/cache/heap"
)

func (s *shard) get(r request, dst []byte, item *Item) error {
	ref, err := s.read(r, dst, LoadValue|CountRead, item)
	if err == nil && ref == 0 {
		return ErrNotFound
	}
	return err
}

// read fills in a key's item, and returns its record, or zero if it has none.
func (s *shard) read(r request, dst []byte, access Access, item *Item) (heap.Ref, error) {
	ref, value, err := s.find(r, item)
	if err != nil || ref == 0 {
		return 0, err
	}
	if item.Expiry.passed(s.now) {
		if access&CountRead != 0 {
			s.state.counters.getExpired++
		}
		s.state.counters.reclaimed++
		return 0, s.remove(r.hash, ref)
	}
	if ref.HasBody() {
		item.Size += s.heap.BodySize(ref)
	}
	if access&LoadValue != 0 {
		if ref.HasBody() {
			if dst, err = s.heap.AppendBody(slices.Grow(dst, item.Size), r.hash, ref); err != nil {
				return 0, err
			}
		}
		dst = append(dst, value...)
		item.Value = dst
	}
	s.recent.recall(r.hash, item)
	if access&CountRead != 0 {
		s.recent.note(r.hash, item.CAS, s.now)
		s.heat.raise(r.hash)
	}
	return ref, nil
}

// find returns a key's record, expired or not, and the part of the value in it.
func (s *shard) find(r request, item *Item) (ref heap.Ref, value []byte, err error) {
	ref, err = s.table.Find(r.hash, func(candidate heap.Ref) (bool, error) {
		if s.isPage(candidate) {
			return false, nil
		}
		message, err := s.heap.Open(r.hash, candidate)
		if err != nil {
			return false, err
		}
		var key []byte
		key, value = s.decode(message, item)
		return bytes.Equal(key, r.key), nil
	})
	return ref, value, err
}
