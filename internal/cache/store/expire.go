package store

import (
	"cmp"
	"context"
	"math/bits"
	"time"

	"github.com/cloakroom/cloakroom/internal/cache/heap"
)

// Maintain reclaims expired items in the background until ctx ends. Without it
// they are reclaimed when they are asked for, or when their room is needed.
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

// SweepSome reclaims the expired items of at most one segment in each shard, and
// reports whether there was any to do.
func (s *Store) SweepSome() (swept bool) {
	for _, shard := range s.shards {
		// Damage is reported through OnTamper, and a busy shard can wait its turn.
		_ = shard.locked(func() error {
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
			later.add(s.now, expiry, s.heap.SegmentSize())
		default:
			later.add(s.now, expiry, ref.Size())
		}
		return true, err
	})
	if err == nil {
		walk.Swept(uint32(later.earliest), uint32(later.when(s.heap.SegmentSize()/8)))
	}
	return err
}

// forecast groups records by the logarithm of their time to live. A sweep opens
// every record, so the next should wait until it has a fair number to drop.
type forecast struct {
	earliest Time
	groups   [33]struct {
		bytes  int
		latest Time
	}
}

func (f *forecast) add(now, expiry Time, size int) {
	f.earliest = min(cmp.Or(f.earliest, expiry), expiry)
	group := &f.groups[bits.Len32(uint32(expiry-now))]
	group.bytes += size
	group.latest = max(group.latest, expiry)
}

// when returns a time by which so many bytes will have expired, or all that ever do.
func (f *forecast) when(bytes int) (at Time) {
	for _, group := range &f.groups {
		at = max(at, group.latest)
		if bytes -= group.bytes; bytes <= 0 {
			break
		}
	}
	return at
}
