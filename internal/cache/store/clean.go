package store

import "github.com/cloakroom/cloakroom/internal/cache/heap"

const (
	// reserve is the number of free segments that every write finds: one for its
	// record, and the rest for the cleaner to move records into.
	reserve = 5
	// These bound the pause of one write. Past them, the cleaner just evicts.
	sweepsPerWrite      = 12
	compactionsPerWrite = 48
	rescuedPerWrite     = 16 // in segments, counted as no less than 32 KiB each
)

// makeRoom frees the reserve and extra more segments. It takes back expired and
// dead records first, and evicts only when there are few of those.
func (s *shard) makeRoom(extra int) error {
	wanted := reserve + extra
	if s.heap.Free() >= wanted {
		return nil
	}
	mayEvict := !s.store.config.NoEviction
	sweeps, compactions := sweepsPerWrite+extra, compactionsPerWrite*(1+extra)
	rescues := (rescuedPerWrite + 2*extra) * max(s.heap.SegmentSize(), 32*kib)
	// The limit is never reached while anything is left to evict.
	for steps := 4*s.heap.Segments() + compactions; s.heap.Free() < wanted; steps-- {
		var err error
		switch v := s.heap.Survey(uint32(s.now)); {
		case steps == 0:
			return ErrNoSpace
		case v.Due != heap.None && sweeps > 0:
			sweeps--
			err = s.sweep(v.Due)
		case compactions > 0 && s.heap.Free() > 0 && s.worthCompacting(&v):
			compactions--
			err = s.compact(v.Emptiest)
		case mayEvict && nextToEvict(&v) != heap.None:
			err = s.evict(nextToEvict(&v), wanted, &rescues)
		default:
			return ErrNoSpace
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// admit refuses growth in a store that may not evict, while a sixteenth of it
// is still spare. That much garbage lets the cleaner always make room for a
// record, so items can still be touched, and replaced by ones that are no larger.
func (s *shard) admit(size int) error {
	growth := int64(size - s.target.size)
	const openOrInUse = 5
	capacity := int64(s.heap.Segments()-reserve-openOrInUse) * int64(s.heap.SegmentSize()) / 16 * 15
	// A sweep that is due frees an eighth of a segment.
	for sweeps := sweepsPerWrite + 8*s.chunksFor(size); growth > 0 && s.heap.LiveBytes()+s.heap.LentBytes()+growth > capacity; sweeps-- {
		v := s.heap.Survey(uint32(s.now))
		next := v.Due
		if next == heap.None && size < s.heap.SegmentSize() {
			next = v.Expired
		}
		if next == heap.None || sweeps == 0 {
			return ErrNoSpace
		}
		if err := s.sweep(next); err != nil {
			return err
		}
	}
	return nil
}

// worthCompacting holds while a quarter of one segment is dead, or an eighth of
// all, so a freed byte costs at most seven moved. Without eviction it tries harder.
func (s *shard) worthCompacting(v *heap.Survey) bool {
	size := s.heap.SegmentSize()
	switch {
	case v.Emptiest == heap.None:
		return false
	case s.store.config.NoEviction:
		return v.Garbage >= int64(size) && v.EmptiestLive <= size-size/32
	default:
		return v.Garbage >= int64(size) && (v.Garbage*8 >= v.Closed || v.EmptiestLive <= size*3/4)
	}
}

// nextToEvict picks the oldest segment of one stream. Proven items get up to
// three fifths of the room, and four times as long as fresh ones to be read again.
func nextToEvict(v *heap.Survey) heap.Segment {
	fresh, proven := v.Streams[heap.Fresh], v.Streams[heap.Proven]
	if proven.Segments*2 > fresh.Segments*3 || proven.Age > 4*fresh.Age {
		return proven.Oldest
	}
	return fresh.Oldest
}

// eachLive shows the live records of a segment to visit, until it returns false.
func (s *shard) eachLive(walk *heap.Walk, visit func(hash uint32, ref heap.Ref) (bool, error)) error {
	for lead := 6; ; lead = 1 {
		for range lead {
			if hash, ok := walk.Foresee(); ok {
				s.table.Prefetch(hash)
			}
		}
		hash, place, err := walk.Next()
		if err != nil || place == 0 {
			return err
		}
		ref, err := s.table.Lookup(hash, place)
		if err != nil {
			return err
		}
		if ref == 0 {
			continue
		}
		walk.Met(ref)
		if more, err := visit(hash, ref); !more || err != nil {
			return err
		}
	}
}

// compact moves a segment's records to the end of a stream.
func (s *shard) compact(segment heap.Segment) error {
	walk := s.heap.Walk(segment)
	return s.eachLive(&walk, func(hash uint32, ref heap.Ref) (bool, error) {
		if s.heap.Free() == 0 {
			return false, nil
		}
		to := s.heap.StreamOf(ref)
		if to == heap.Fresh {
			to = heap.Settled
		}
		return true, s.move(hash, ref, to)
	})
}

// evict drops a segment's items, oldest first, until enough segments are free.
// One that was read since its last turn moves to the proven stream instead.
func (s *shard) evict(segment heap.Segment, wanted int, rescues *int) error {
	walk := s.heap.Walk(segment)
	return s.eachLive(&walk, func(hash uint32, ref heap.Ref) (more bool, err error) {
		needed := s.target.needed && ref == s.target.ref
		// The last free segment is kept for the needed record.
		rescued := s.heat.lower(hash) && *rescues > 0 && s.heap.Free() > 1
		switch {
		case needed && s.heap.Free() == 0:
			return false, ErrNoSpace
		case needed || rescued:
			*rescues -= ref.Size()
			err = s.move(hash, ref, heap.Proven)
		default:
			err = s.evictRecord(hash, ref)
		}
		if err != nil {
			return false, err
		}
		walk.Cleared()
		return s.heap.Free() < wanted, nil
	})
}

func (s *shard) evictRecord(hash uint32, ref heap.Ref) error {
	counter := &s.state.counters.evictions
	if s.heap.MayHaveExpired(ref, uint32(s.now)) {
		_, expiry, err := s.openExpiry(hash, ref)
		if err != nil {
			return err
		}
		if expiry.passed(s.now) {
			counter = &s.state.counters.reclaimed
		}
	}
	*counter++
	return s.remove(hash, ref)
}

// move seals a record anew at the end of a stream, or drops it if it has
// expired. One segment must be free.
func (s *shard) move(hash uint32, ref heap.Ref, to heap.Stream) error {
	message, expiry, err := s.openExpiry(hash, ref)
	if err != nil {
		return err
	}
	if expiry.passed(s.now) {
		s.state.counters.reclaimed++
		return s.remove(hash, ref)
	}
	s.state.counters.relocations++
	return s.supersede(hash, ref, to, append(s.heap.Draft(len(message)), message...), expiry)
}

func (s *shard) openExpiry(hash uint32, ref heap.Ref) (message []byte, expiry Time, err error) {
	if message, err = s.heap.Open(hash, ref); err != nil || s.isPage(ref) {
		return message, Never, err
	}
	var item Item
	s.decode(message, &item)
	return message, item.Expiry, nil
}
