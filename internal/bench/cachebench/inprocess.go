package cachebench

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/workload"
	"github.com/cloakroom/cloakroom/internal/cache/store"
)

// clockStride is the number of requests between two looks at the clock.
const clockStride = 1024

// cacheLinePair pads what one thread writes, to keep it apart from another's.
const cacheLinePair = 128

// localCache is what both in-process sides offer, so that one loop drives both.
type localCache interface {
	// get returns the value, which lies in buffer, or workload.ErrMissing.
	get(key, buffer []byte) ([]byte, error)
	set(key, value []byte) error
}

// localRunner is a workload.Runner on the calling goroutine.
type localRunner struct {
	cache       localCache
	data        *workload.Dataset
	key, buffer []byte
}

func newLocalRunner(cache localCache, data *workload.Dataset) *localRunner {
	return &localRunner{
		cache: cache, data: data,
		key:    make([]byte, 0, workload.KeySize+cacheLinePair),
		buffer: make([]byte, 0, itemSize(data.ValueSize())+cacheLinePair),
	}
}

func (r *localRunner) Run(ctx context.Context, requests *workload.Cursor, limit workload.Limit) (workload.Tally, error) {
	var tally workload.Tally
	// A private copy shares no cache line with the cursor of another thread.
	own := *requests
	defer func() { *requests = own }()
	start := time.Now()
	for tally.Ops < limit.Ops && tally.Elapsed < limit.Duration && ctx.Err() == nil {
		count := min(clockStride, limit.Ops-tally.Ops)
		for range count {
			op := own.Next()
			if err := r.do(op); err != nil {
				return tally, fmt.Errorf("%v: %w", op.Key(), err)
			}
		}
		tally.Ops += count
		tally.Elapsed = time.Since(start)
	}
	return tally, ctx.Err()
}

func (r *localRunner) do(op workload.Op) error {
	key := op.Key().Append(r.key)
	if op.IsSet() {
		return r.cache.set(key, r.data.AppendValue(r.buffer, op.Key()))
	}
	value, err := r.cache.get(key, r.buffer)
	if err == nil && !r.data.IsValue(op.Key(), value) {
		return workload.ErrWrongReply
	}
	return err
}

// localStore is our store as a localCache.
type localStore struct{ *store.Store }

func (l localStore) get(key, buffer []byte) ([]byte, error) {
	item, err := l.Get(key, buffer)
	if err != nil && errors.Is(err, store.ErrNotFound) {
		return nil, workload.ErrMissing
	}
	return item.Value, err
}

func (l localStore) set(key, value []byte) error {
	_, err := l.Set(key, store.Item{Value: value})
	return err
}

func (l localStore) checkNoEvictions() error {
	stats, err := l.Stats()
	if err != nil {
		return err
	}
	return checkNoEvictions("the store", stats.Evictions)
}
