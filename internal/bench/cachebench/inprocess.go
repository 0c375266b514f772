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
		key:    make([]byte, 0, workload.KeySize),
		buffer: make([]byte, 0, itemSize(data.ValueSize())),
	}
}

func (r *localRunner) Run(ctx context.Context, requests *workload.Cursor, limit workload.Limit) (workload.Tally, error) {
	var tally workload.Tally
	start := time.Now()
	for tally.Ops < limit.Ops && tally.Elapsed < limit.Duration && ctx.Err() == nil {
		count := min(clockStride, limit.Ops-tally.Ops)
		for range count {
			op := requests.Next()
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

// withStore hands use a store that holds all of data. It sets config.ArenaSize.
func (s *session) withStore(ctx context.Context, config store.Config, data *workload.Dataset, use func(localStore) error) (err error) {
	config.ArenaSize = int64(s.memoryMB(data)) * megabyte
	opened, err := store.Open(config)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, opened.Close()) }()
	local := localStore{opened}
	if err := s.fill(ctx, newLocalRunner(local, data), data, "the store"); err != nil {
		return err
	}
	if err := local.checkNoEvictions(); err != nil {
		return err
	}
	// An eviction explains a missing item, so both errors are worth having.
	return errors.Join(use(local), local.checkNoEvictions())
}
