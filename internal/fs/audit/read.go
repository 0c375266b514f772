package audit

import (
	"context"
	"errors"
	"iter"
	"slices"
	"sync"

	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/seal"
)

const (
	parallelReads = 64
	// maxListed bounds a report.
	maxListed = 100
)

// Progress is told the bytes asked for so far. Calls do not overlap.
type Progress = func(done, total int64)

// reader verifies slices as the store has them now.
type reader struct {
	store   store.Store
	key     seal.Key
	uncache func(name string)

	mu     sync.Mutex
	report *Report
}

// readAll ends at the first request that fails: to go on without that slice would
// let the store choose the sample.
func (r *reader) readAll(ctx context.Context, sample iter.Seq[run], progress Progress) error {
	var done, total int64
	for run := range sample {
		total += int64(run.count) * pack.SliceSize
	}
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	queue := make(chan run)
	var readers sync.WaitGroup
	for range parallelReads {
		readers.Go(func() {
			var buffer []byte
			for run := range queue {
				size := int(run.count) * pack.SliceSize
				buffer = slices.Grow(buffer[:0], size)[:size]
				if err := r.read(ctx, run, buffer); err != nil {
					fail(err)
					continue
				}
				r.mu.Lock()
				shown := done * 1000 / total
				if done += int64(size); done*1000/total > shown {
					progress(done, total)
				}
				r.mu.Unlock()
			}
		})
	}
	var last pack.ID
	for run := range sample {
		if ctx.Err() != nil {
			break
		}
		if run.pack != last {
			r.uncache(pack.Name(run.pack))
		}
		last = run.pack
		queue <- run
	}
	close(queue)
	readers.Wait()
	return context.Cause(ctx)
}

func (r *reader) read(ctx context.Context, run run, buffer []byte) error {
	name, short := pack.Name(run.pack), pack.Cut
	n, err := r.store.Get(ctx, name, int64(run.first)*pack.SliceSize, buffer)
	if errors.Is(err, store.ErrMissing) {
		n, short = 0, pack.Missing
	} else if err != nil {
		return err
	}
	var bad []Damage
	opener := seal.OpenObject(r.key, pack.Purpose, run.pack)
	for i := range run.count {
		sealed := buffer[i*pack.SliceSize:][:pack.SliceSize]
		if int(i) >= n/pack.SliceSize {
			bad = append(bad, Damage{name, run.first + i, short})
		} else if _, ok := opener.Open(sealed[:0], sealed, run.first+i); !ok {
			bad = append(bad, Damage{name, run.first + i, pack.Changed})
		}
	}
	r.note(int64(n), bad)
	return nil
}

func (r *reader) note(bytes int64, bad []Damage) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.report.Reads++
	r.report.BytesRead += bytes
	r.report.BadSlices += int64(len(bad))
	listed := r.report.Damage
	if len(bad) > 0 && len(listed) < maxListed && !slices.ContainsFunc(listed, func(d Damage) bool { return d.Object == bad[0].Object }) {
		r.report.Damage = append(r.report.Damage, bad[0])
	}
}
