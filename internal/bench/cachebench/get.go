package cachebench

import (
	"context"
	"math"
	"runtime"

	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/bench/workload"
)

const (
	allocationSamples    = 5
	allocationSampleSize = 10_000
)

func (s *session) getLatency(ctx context.Context) error {
	data := s.dataset(inProcessKeys, headlineValueSize)
	return s.withStoreAndMap(ctx, variant{name: "the store", data: data}, func(local, plainMap entrant) error {
		sides := []workload.Runner{ours: local.runner, peer: plainMap.runner}
		trace := s.trace(data, readOnly)
		result, err := s.race(ctx, contest{
			measure:  "in-process get, " + describe(data, readOnly),
			peerName: "a Go map lookup and an AES-GCM open",
			unit:     report.Nanoseconds, traces: onBothSides(trace), sides: sides, inProcess: true,
		})
		if err != nil {
			return err
		}

		allocations := report.Detail{Name: "allocations per get"}
		if allocations.Ours, err = allocationsPerOp(ctx, sides[ours], trace); err != nil {
			return err
		}
		if allocations.Peer, err = allocationsPerOp(ctx, sides[peer], trace); err != nil {
			return err
		}
		result.Details = append(result.Details, allocations)
		if data.Keys() == inProcessKeys {
			result.Judge(report.Target{AtMost: 1.3})
		}
		// A get must not allocate, at any size or speed.
		if allocations.Ours > 0 {
			result.Verdict = report.Missed
		}
		s.record(result)
		return nil
	})
}

// allocationsPerOp takes the least of several samples, since the runtime's
// count includes whatever other goroutines allocate meanwhile.
func allocationsPerOp(ctx context.Context, cache workload.Runner, trace workload.Trace) (float64, error) {
	requests, least := trace.Cursor(), uint64(math.MaxUint64)
	var before, after runtime.MemStats
	for range allocationSamples {
		runtime.ReadMemStats(&before)
		if _, err := cache.Run(ctx, requests, workload.Count(allocationSampleSize)); err != nil {
			return 0, err
		}
		runtime.ReadMemStats(&after)
		least = min(least, after.Mallocs-before.Mallocs)
	}
	return float64(least) / allocationSampleSize, nil
}
