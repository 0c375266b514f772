package cachebench

import (
	"cmp"
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/workload"
	"github.com/cloakroom/cloakroom/internal/progress"
)

const (
	megabyte = 1 << 20

	inProcessKeys     = 10_000_000
	socketKeys        = 1_000_000
	headlineValueSize = 128
	ycsbSkew          = 0.99

	// itemOverhead is roughly what both caches spend on an item beyond its
	// key and value. It sizes them, and enters no result.
	itemOverhead = 60
	// orderedOverhead is what the tree index adds to that.
	orderedOverhead = 60
	// slackMB covers the fixed costs that dominate a small cache.
	slackMB = 32

	minTraceLength = 1 << 16
	// briskRate is more requests a second than one thread is likely to make.
	briskRate = 4_000_000
	fillStep  = 1 << 16
)

var (
	readOnly          = workload.Mix{Skew: ycsbSkew, ReadPercent: 100}
	readMostly        = workload.Mix{Skew: ycsbSkew, ReadPercent: 95}
	uniformReadMostly = workload.Mix{Skew: workload.Uniform, ReadPercent: 95}
)

func (s *session) dataset(usualKeys, valueSize int) *workload.Dataset {
	return workload.NewDataset(cmp.Or(s.Keys, usualKeys), valueSize)
}

type traceID struct {
	data string
	mix  workload.Mix
}

func (s *session) trace(data *workload.Dataset, mix workload.Mix) workload.Trace {
	id := traceID{data.String(), mix}
	if s.traces[id] == nil {
		s.traces[id] = data.Trace(mix, s.traceLength(data), s.Seed)
	}
	return s.traces[id]
}

// traceLength is twice the number of keys, unless a race would end sooner. A
// short trace, repeated, would touch few enough items for the CPU's cache or the
// Secure Cache to hold them all.
func (s *session) traceLength(data *workload.Dataset) int {
	playing := s.Warmup + time.Duration(s.Rounds)*s.Duration
	return max(int(min(2*float64(data.Keys()), playing.Seconds()*briskRate)), minTraceLength)
}

func itemSize(valueSize int) int { return workload.KeySize + valueSize + itemOverhead }

// memoryMB is enough to hold all of data, with a quarter to spare.
func (s *session) memoryMB(data *workload.Dataset, extraPerItem int) int {
	return cmp.Or(s.MemoryMB, data.Keys()*(itemSize(data.MeanValueSize())+extraPerItem)*5/4/megabyte+slackMB)
}

// fill plays sets once. The loaders share them out, and run at the same time.
func (s *session) fill(ctx context.Context, name string, sets workload.Trace, loaders ...workload.Runner) error {
	bar := s.startBar("loading "+name, len(sets))
	defer bar.Close()
	if err := playOnce(ctx, sets, loaders, bar); err != nil {
		return fmt.Errorf("load %s: %w", name, err)
	}
	return nil
}

func playOnce(ctx context.Context, trace workload.Trace, runners []workload.Runner, bar *progress.Bar) error {
	var taken atomic.Int64
	return inParallel(ctx, len(runners), func(ctx context.Context, i int) error {
		for {
			start := int(taken.Add(fillStep) - fillStep)
			if start >= len(trace) {
				return nil
			}
			step := trace[start:min(start+fillStep, len(trace))]
			if _, err := runners[i].Run(ctx, step.Cursor(), workload.Count(len(step))); err != nil {
				return err
			}
			bar.Advance(len(step))
		}
	})
}

// checkNoEvictions fails a measure whose cache shed part of its work.
func checkNoEvictions(name string, evictions uint64) error {
	if evictions > 0 {
		return fmt.Errorf("%s evicted %d items; raise --memory, or lower --keys", name, evictions)
	}
	return nil
}

func describe(data *workload.Dataset, mix workload.Mix) string {
	return fmt.Sprintf("%v, %v", data, mix)
}
