package store

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/cloakroom/cloakroom/internal/cache/heap"
)

// Maintain reclaims expired items, and rebuilds a damaged order, until ctx ends.
// Without it, that is left to the requests that need it done.
func (s *Store) Maintain(ctx context.Context) {
	const workPerTick = 50 * time.Millisecond
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			for start := time.Now(); s.SweepSome() && time.Since(start) < workPerTick; {
			}
		}
	}
}

// SweepSome does one segment's worth of Maintain's work in each shard, and reports
// whether there was any to do.
func (s *Store) SweepSome() (swept bool) {
	for _, shard := range s.shards {
		// Damage is reported through OnTamper, and a busy shard can wait its turn.
		_ = shard.locked(func() error {
			if shard.state.reordering {
				swept = true
				return shard.reorder()
			}
			due := shard.heap.Survey(uint32(shard.now)).Due
			if due == heap.None {
				return nil
			}
			swept = true
			return shard.sweep(due)
		})
	}
	return swept
}

// sweep drops a segment's expired records.
func (s *shard) sweep(segment heap.Segment) error {
	var later forecast
	walk := s.heap.Walk(segment)
	err := s.eachLive(&walk, func(hash uint32, ref heap.Ref) (bool, error) {
		_, expiry, err := s.openExpiry(hash, ref)
		switch {
		case err != nil || expiry == Never:
		case expiry.passed(s.now):
			s.state.counters.reclaimed++
			err = s.remove(hash, ref)
		case ref.HasBody():
			later = append(later, expiring{expiry, uint32(s.heap.SegmentSize())})
		default:
			later = append(later, expiring{expiry, uint32(ref.Size())})
		}
		return true, err
	})
	if err == nil {
		first, worthwhile := later.times(s.heap.SegmentSize() / 8)
		walk.Swept(uint32(first), uint32(worthwhile))
	}
	return err
}

// forecast lists when records will expire. A sweep opens every record, so the
// next should wait until it has a fair number to drop.
type forecast []expiring

type expiring struct {
	at   Time
	size uint32
}

// times returns the first expiry, and the one by which so many bytes will have
// expired, or all that ever do.
func (f forecast) times(bytes int) (first, worthwhile Time) {
	slices.SortFunc(f, func(a, b expiring) int { return cmp.Compare(a.at, b.at) })
	for _, record := range f {
		first, worthwhile = f[0].at, record.at
		if bytes -= int(record.size); bytes <= 0 {
			break
		}
	}
	return first, worthwhile
}
