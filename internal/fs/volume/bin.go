package volume

import (
	"cmp"
	"maps"
	"slices"
	"sync"
)

// trashBatch is how many objects share one save of the parity.
const trashBatch = 64

// bin holds the names of objects that wait to be deleted, each only once. Goroutines
// may share it, but only one at a time may drain it. The zero value is empty.
type bin struct {
	mu    sync.Mutex
	names map[string]struct{}
	taken int // how many more are being deleted right now
	// failure is that of the last drain that was allowed to start.
	failure error
}

func (b *bin) add(names []string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.names == nil {
		b.names = map[string]struct{}{}
	}
	for _, name := range names {
		b.names[name] = struct{}{}
	}
}

func (b *bin) size() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.names) + b.taken
}

// drain hands what the bin holds now to remove, in batches, for as long as goOn allows.
// Remove returns the names that it could not delete, which stay in the bin. One object
// that the store refuses does not hold up the others, but a batch that fails as a whole
// ends the drain. The order is random, so the next drain tries other names.
func (b *bin) drain(goOn func() bool, remove func(names []string) (kept []string, err error)) error {
	if !goOn() {
		return nil
	}
	b.mu.Lock()
	names := slices.Collect(maps.Keys(b.names))
	b.mu.Unlock()
	var failure error
	for batch := range slices.Chunk(names, trashBatch) {
		b.take(batch)
		kept, err := remove(batch)
		b.giveBack(kept)
		failure = cmp.Or(failure, err)
		if len(kept) == len(batch) || !goOn() {
			break
		}
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.failure = failure
	return failure
}

func (b *bin) take(batch []string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, name := range batch {
		delete(b.names, name)
	}
	b.taken = len(batch)
}

func (b *bin) giveBack(kept []string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, name := range kept {
		b.names[name] = struct{}{}
	}
	b.taken = 0
}

func (b *bin) lastFailure() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.failure
}
