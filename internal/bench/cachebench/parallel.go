package cachebench

import (
	"context"
	"sync"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/workload"
)

// inParallel runs count tasks at once. The first to fail cancels the others,
// and its error is the one returned.
func inParallel(ctx context.Context, count int, task func(ctx context.Context, i int) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var (
		tasks sync.WaitGroup
		once  sync.Once
		first error
	)
	for i := range count {
		tasks.Go(func() {
			if err := task(ctx, i); err != nil {
				once.Do(func() { first = err })
				cancel()
			}
		})
	}
	tasks.Wait()
	return first
}

// together is a workload.Runner whose members all play the requests, at the
// same time and each at its own pace. Its tally is their sum.
type together []workload.Runner

func (t together) Run(ctx context.Context, requests *workload.Cursor, limit workload.Limit) (workload.Tally, error) {
	if len(t) == 1 {
		return t[0].Run(ctx, requests, limit)
	}
	tallies, ends := make([]workload.Tally, len(t)), make([]workload.Cursor, len(t))
	start := time.Now()
	err := inParallel(ctx, len(t), func(ctx context.Context, i int) (err error) {
		ends[i] = *requests
		// A member that had to wait for a core still stops with the others.
		left := workload.Limit{Ops: limit.Ops, Duration: max(limit.Duration-time.Since(start), 1)}
		tallies[i], err = t[i].Run(ctx, &ends[i], left)
		return err
	})
	sum, furthest := workload.Tally{Elapsed: time.Since(start)}, 0
	for i, tally := range tallies {
		sum.Ops += tally.Ops
		if tally.Ops > tallies[furthest].Ops {
			furthest = i
		}
	}
	*requests = ends[furthest]
	return sum, err
}
