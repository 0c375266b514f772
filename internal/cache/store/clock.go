package store

import (
	"math"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// clock starts from the wall clock and then runs on the monotonic one, so that
// setting the time neither expires items nor brings them back.
type clock struct {
	start     time.Time
	startUnix time.Duration
	override  func() Time
}

func newClock(override func() Time) clock {
	start := time.Now()
	return clock{start: start, startUnix: time.Duration(start.UnixNano()), override: override}
}

// Monotonic reads the system's monotonic clock, which processes have in common.
func Monotonic() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // every Linux has it
	return time.Duration(now.Nano())
}

// monotonicAt returns what Monotonic was at t. Of several tries, the one with
// the least delay between its two readings is the greatest.
func monotonicAt(t time.Time) time.Duration {
	best := time.Duration(math.MinInt64)
	for range 8 {
		best = max(best, Monotonic()-time.Since(t))
	}
	return best
}

func (c clock) epoch() time.Duration { return c.startUnix - monotonicAt(c.start) }

func clockFrom(epoch time.Duration) clock {
	start := time.Now()
	return clock{start: start, startUnix: epoch + monotonicAt(start)}
}

// Now returns the store's time.
func (s *Store) Now() Time {
	if s.clock.override != nil {
		return s.clock.override()
	}
	return Time((s.clock.startUnix + time.Since(s.clock.start)) / time.Second)
}

// Deadline turns one of memcached's expiration times into an expiry: zero is
// never, up to 30 days counts from now, more is a Unix time, and less is past.
func (s *Store) Deadline(exptime int64) Time {
	const longestRelative = 30 * 24 * 60 * 60
	switch {
	case exptime == 0:
		return Never
	case exptime < 0:
		return 1
	case exptime <= longestRelative:
		exptime += int64(s.Now())
	}
	return Time(min(exptime, math.MaxUint32))
}

func (t Time) passed(now Time) bool { return t != Never && t <= now }

// flushSchedule holds the number of flushes so far, and the time of a pending
// one, in one word. So a flush takes effect on all shards at one instant, and
// each empties itself when it is next used.
type flushSchedule struct{ word atomic.Uint64 }

// count fires a pending flush that is due.
func (f *flushSchedule) count(now Time) uint32 {
	for {
		word := f.word.Load()
		count, pending := uint32(word>>32), Time(word)
		if !pending.passed(now) {
			return count
		}
		f.word.CompareAndSwap(word, uint64(count+1)<<32)
	}
}

// Flush removes every item: at once, or as the given second begins. It replaces
// a flush that is still pending.
func (s *Store) Flush(at Time) error {
	f := &s.state.flushes
	for s.isOpen() {
		now, word := s.Now(), f.word.Load()
		count, pending := word>>32, uint64(at)
		if at <= now {
			pending = 0
		}
		if at <= now || Time(word).passed(now) {
			count++
		}
		// If the store is still open afterwards, a saved state will have the flush.
		if f.word.CompareAndSwap(word, count<<32|pending) && s.isOpen() {
			return nil
		}
	}
	return ErrClosed
}
