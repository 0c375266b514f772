package volume

import (
	"cmp"
	"slices"
	"sync"

	"github.com/cloakroom/cloakroom/internal/fs/store"
)

// trashBatch is how many objects share one save of the parity, and one look at the head.
const trashBatch = 64

// tally counts objects and their bytes.
type tally struct {
	objects int
	bytes   int64
}

func (t *tally) add(size int64) {
	t.objects++
	t.bytes += size
}

// bin holds the names of objects that wait to be deleted, each only once. Past its limit
// it only counts them, and a sweep has to find them again. Goroutines may share it, but
// only one at a time may drain it.
type bin struct {
	limit int

	mu    sync.Mutex
	sizes map[string]int64
	bytes int64 // the sum of sizes
	// Each name is in one of these queues. Those that were refused wait apart, so as to hold up
	// no others, and so do those that a sweep found, which an earlier run may have been refused.
	fresh, old []string
	taken      tally // being deleted right now
	spilled    tally // left out for lack of room
	// failure is that of the last drain that was allowed to start.
	failure error
	// stalled means that a whole batch of fresh names has stayed, and none has gone since.
	stalled bool
}

func newBin(limit int) *bin { return &bin{limit: limit, sizes: map[string]int64{}} }

func (b *bin) add(o store.Object)      { b.addTo(&b.fresh, o) }
func (b *bin) addSwept(o store.Object) { b.addTo(&b.old, o) }

func (b *bin) addTo(queue *[]string, o store.Object) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if _, held := b.sizes[o.Name]; !held && len(b.sizes) >= b.limit {
		b.spilled.add(o.Size)
		return
	}
	b.enqueue(queue, o)
}

// enqueue needs the lock. Of two sizes it keeps the larger, as not every caller knows one.
func (b *bin) enqueue(queue *[]string, o store.Object) {
	size, held := b.sizes[o.Name]
	if !held {
		*queue = append(*queue, o.Name)
	}
	b.sizes[o.Name] = max(size, o.Size)
	b.bytes += b.sizes[o.Name] - size
}

// recognize tells whether the bin holds an object of a listing, and if so learns its size.
func (b *bin) recognize(o store.Object) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	_, held := b.sizes[o.Name]
	if held {
		b.enqueue(&b.old, o)
	}
	return held
}

// waiting counts all that waits to be deleted, whether the bin has its name or not.
func (b *bin) waiting() tally {
	b.mu.Lock()
	defer b.mu.Unlock()
	return tally{len(b.sizes) + b.taken.objects + b.spilled.objects, b.bytes + b.taken.bytes + b.spilled.bytes}
}

// wantsSweep tells whether objects were left out, and enough room has come free to list them.
func (b *bin) wantsSweep() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.spilled.objects > 0 && len(b.sizes)+b.taken.objects <= b.limit/2
}

// haul is what one sweep has found for a bin.
type haul struct {
	bin     *bin
	room    int
	sizes   map[string]int64
	spilled tally // found, but with no room
	stale   tally // what the bin had left out before, which this sweep counts anew
}

func (b *bin) beginSweep() *haul {
	b.mu.Lock()
	defer b.mu.Unlock()
	return &haul{bin: b, room: b.limit - len(b.sizes), sizes: map[string]int64{}, stale: b.spilled}
}

func (h *haul) full() bool { return len(h.sizes) >= h.room }

func (h *haul) add(o store.Object) {
	switch {
	case h.bin.recognize(o):
	case h.full():
		h.spilled.add(o.Size)
	default:
		h.sizes[o.Name] = o.Size
	}
}

// recount corrects the bin's count of what it has left out. Sweeps of one bin must take turns.
func (h *haul) recount() {
	b := h.bin
	b.mu.Lock()
	defer b.mu.Unlock()
	b.spilled.objects += h.spilled.objects - h.stale.objects
	b.spilled.bytes += h.spilled.bytes - h.stale.bytes
}

// remover deletes objects, and returns the names of those that stay.
type remover func(names []string) (kept []string, err error)

// drain hands what the bin holds now to remove, in batches, for as long as goOn allows.
// Unless every name is to be tried, a batch that fails as a whole ends the drain, and the
// next drain begins with other names.
func (b *bin) drain(goOn func() bool, everyName bool, remove remover) error {
	if !goOn() {
		return nil
	}
	b.mu.Lock()
	fresh, old := len(b.fresh), len(b.old)
	b.mu.Unlock()
	var failure error
	for fresh+old > 0 {
		queue, left := &b.fresh, &fresh
		if fresh == 0 {
			queue, left = &b.old, &old
		}
		names, sizes := b.take(queue, min(*left, trashBatch))
		*left -= len(names)
		kept, err := remove(names)
		b.giveBack(kept, sizes)
		failure = cmp.Or(failure, err)
		allStay := len(kept) == len(names)
		b.noteBatch(queue, allStay)
		if allStay && !everyName || !goOn() {
			break
		}
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.failure = failure
	return failure
}

func (b *bin) take(queue *[]string, count int) (names []string, sizes map[string]int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	names = slices.Clone((*queue)[:count])
	*queue = (*queue)[count:]
	sizes = map[string]int64{}
	for _, name := range names {
		sizes[name] = b.sizes[name]
		delete(b.sizes, name)
		b.taken.add(sizes[name])
	}
	b.bytes -= b.taken.bytes
	return names, sizes
}

func (b *bin) giveBack(kept []string, sizes map[string]int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, name := range kept {
		b.enqueue(&b.old, store.Object{Name: name, Size: sizes[name]})
	}
	b.taken = tally{}
}

func (b *bin) noteBatch(queue *[]string, allStay bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.stalled = allStay && (b.stalled || queue == &b.fresh)
}

func (b *bin) isStalled() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.stalled
}

func (b *bin) lastFailure() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.failure
}
