package vfs

import (
	"sync"
	"time"
)

const (
	maxStreams = 256
	// The windows cover what a link carries while one request is under way.
	localWindow  = 8 << 20
	remoteWindow = 96 << 20
	// A window opens in step with what has been read, and is full after this much.
	rampLength = 1 << 20
	// aheadStep is the least that is fetched ahead at once.
	aheadStep = 1 << 20
	// disorder is how far the kernel's parallel reads of one stream may stray.
	disorder   = 512 << 10
	streamLife = 2 * time.Second
)

// stream is a file that is being read in order.
type stream struct {
	ino                  uint64
	start, next, fetched uint64
	seen                 time.Time
	busy                 bool
}

type streams struct {
	mu  sync.Mutex
	all [maxStreams]stream
}

// advance notes a read, and returns a range to fetch ahead and its stream, or
// nil. The streams share the budget, so that none evicts what another waits for.
func (s *streams) advance(ino, from, to, window, budget uint64) (ahead *stream, first, last uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now, active, oldest := time.Now(), uint64(1), &s.all[0]
	for i := range s.all {
		switch c := &s.all[i]; {
		case ahead == nil && c.ino == ino && from+disorder >= c.next && from <= c.next+disorder:
			ahead = c
		case c.fetched > c.next && now.Sub(c.seen) < streamLife:
			active++
		case c.seen.Before(oldest.seen):
			oldest = c
		}
	}
	if ahead == nil {
		*oldest = stream{ino: ino, start: from, next: to, seen: now}
		return nil, 0, 0
	}
	// Only bytes that were really read widen the window, so chance neighbours do not.
	ahead.start += max(from, ahead.next) - ahead.next
	ahead.next, ahead.seen = max(ahead.next, to), now
	window = min(window, budget/active, window/rampLength*min(ahead.next-ahead.start, rampLength))
	first, last = max(ahead.fetched, ahead.next), ahead.next+window
	if ahead.busy || last < first+min(aheadStep, budget/active/2+1) {
		return nil, 0, 0
	}
	ahead.fetched, ahead.busy = last, true
	return ahead, first, last
}

func (f *FS) readAhead(ino, from, to, size uint64) {
	if from == 0 && to >= size {
		return
	}
	window := uint64(localWindow)
	if f.Volume.Store().Remote() {
		window = remoteWindow
	}
	s, first, last := f.streams.advance(ino, from, to, window, uint64(f.Volume.Options().BlockCache)/2)
	if s == nil {
		return
	}
	go func() {
		_, parts, _ := f.locate(ino, first, last, 4*batch) // whoever reads it will hear of a failure
		for _, part := range parts {
			f.Volume.Blocks.Prefetch(part.Span)
		}
		f.streams.mu.Lock()
		defer f.streams.mu.Unlock()
		s.busy = false
	}()
}
