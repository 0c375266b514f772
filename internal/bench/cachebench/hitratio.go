package cachebench

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/driver"
	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/bench/workload"
	"github.com/cloakroom/cloakroom/internal/progress"
)

const headlineHitMemoryMB = 64

// These are multiples of the number of items that fit. Filling an empty cache
// takes about half of the warm-up, and its policy settles in the rest.
const (
	keysPerSlot     = 4
	warmupPerSlot   = 8
	measuredPerSlot = 2
)

// lockstepGets is how far one server gets ahead of the other.
const lockstepGets = 512

// One connection gives both servers the very same order of requests.
var lookAside = driver.Options{Connections: 1, Depth: pipelineDepth, FillOnMiss: true}

func (s *session) hitRatio(ctx context.Context) error {
	for _, valueSize := range ycsbValueSizes {
		slots := s.HitMemoryMB * megabyte / itemSize(valueSize)
		data := workload.NewDataset(keysPerSlot*slots, valueSize)
		err := s.withServers(ctx, s.HitMemoryMB, func(addrs []string) error {
			return s.compareHits(ctx, addrs, data, warmupPerSlot*slots, measuredPerSlot*slots)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *session) compareHits(ctx context.Context, addrs []string, data *workload.Dataset, warmup, measured int) error {
	bar := s.startBar(fmt.Sprintf("%d B", data.ValueSize()), warmup+measured)
	defer bar.Close()
	trace := data.Trace(readOnly, warmup+measured, s.Seed)
	var misses []int
	err := withDrivers(ctx, addrs, data, lookAside, func(sides []workload.Runner) (err error) {
		if _, err := s.lockstep(ctx, sides, trace[:warmup], bar); err != nil {
			return err
		}
		misses, err = s.lockstep(ctx, sides, trace[warmup:], bar)
		return err
	})
	if err != nil {
		return err
	}
	items, err := readStat(ctx, addrs, "curr_items")
	if err != nil {
		return err
	}

	hitPercent := func(side int) float64 { return 100 * float64(measured-misses[side]) / float64(measured) }
	measure := fmt.Sprintf("hit ratio, -m %d, %d keys, %d B, Zipf %g", s.HitMemoryMB, data.Keys(), data.ValueSize(), readOnly.Skew)
	result := report.Summarize(measure, s.peerName(), report.Percent, []report.Round{{Ours: hitPercent(ours), Peer: hitPercent(peer)}})
	result.Details = []report.Detail{{Name: "items held", Ours: float64(items[ours]), Peer: float64(items[peer])}}
	if s.HitMemoryMB == headlineHitMemoryMB {
		result.Judge(report.Target{AtLeast: 1})
	}
	s.record(result)
	return nil
}

// lockstep plays trace on all sides at once, a little at a time, and counts
// their misses. Memcached orders its LRU lists on a background thread, and by
// the clock, so the sides share one pace, and that is held down to HitPace.
func (s *session) lockstep(ctx context.Context, sides []workload.Runner, trace workload.Trace, bar *progress.Bar) ([]int, error) {
	misses := make([]int, len(sides))
	for step := range slices.Chunk(trace, lockstepGets) {
		due := time.Now().Add(time.Duration(len(step)) * time.Second / time.Duration(s.HitPace))
		err := inParallel(ctx, len(sides), func(ctx context.Context, side int) error {
			tally, err := sides[side].Run(ctx, step.Cursor(), workload.Count(len(step)))
			misses[side] += tally.Misses
			return err
		})
		if err != nil {
			return nil, err
		}
		bar.Advance(len(step))
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(time.Until(due)):
		}
	}
	return misses, nil
}
