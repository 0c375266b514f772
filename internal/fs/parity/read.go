package parity

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/seal"
)

const parallelReads = 8

// Progress is told the bytes read so far. Calls do not overlap.
type Progress = func(done, total int64)

// readAll fetches the members, and shows each to visit, one at a time. It ends at
// the first request that fails, as then nobody knows what the store has.
func readAll(ctx context.Context, s store.Store, key seal.Key, members []Member, progress Progress, visit func(int, pack.Fetched) error) error {
	var done, total int64
	for _, m := range members {
		total += int64(m.Slices) * pack.SliceSize
	}
	var mu sync.Mutex
	return inParallel(ctx, len(members), func(ctx context.Context, i int, buffer *[]byte) error {
		got, err := pack.Fetch(ctx, s, key, members[i].ID, members[i].Slices, buffer)
		if err != nil {
			return err
		}
		mu.Lock()
		defer mu.Unlock()
		done += int64(len(got.Sealed))
		progress(done, total)
		return visit(i, got)
	})
}

// inParallel does count jobs. Each worker has a buffer for its jobs to reuse.
func inParallel(ctx context.Context, count int, job func(context.Context, int, *[]byte) error) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var taken atomic.Int64
	var workers sync.WaitGroup
	for range min(parallelReads, count) {
		workers.Go(func() {
			var buffer []byte
			for i := int(taken.Add(1)); i <= count && ctx.Err() == nil; i = int(taken.Add(1)) {
				if err := job(ctx, i-1, &buffer); err != nil {
					fail(err)
				}
			}
		})
	}
	workers.Wait()
	return context.Cause(ctx)
}

// Release takes packs out of the parity, durably, so that they may be deleted. That
// takes their bytes. A pack that the store has damaged therefore stays a member, and
// counts against the reach until a repair; Release returns those.
func (k *Keeper) Release(ctx context.Context, s store.Store, ids []pack.ID) (kept map[pack.ID]*pack.DamageError, err error) {
	kept = map[pack.ID]*pack.DamageError{}
	members := make([]Member, len(ids))
	for i, id := range ids {
		members[i] = Member{id, k.needs(id)}
	}
	err = readAll(ctx, s, k.state.Key, members, func(int64, int64) {}, func(i int, got pack.Fetched) error {
		if got.Damage != nil {
			kept[ids[i]] = got.Damage
		} else {
			k.remove(ids[i], got.Sealed)
		}
		return nil
	})
	if err == nil && len(ids) > 0 {
		err = k.Save()
	}
	return kept, err
}
