package cachebench

import (
	"context"
	"errors"
	"fmt"

	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/bench/workload"
	"github.com/cloakroom/cloakroom/internal/cache/store"
)

// The Aria paper compares these two sizes of trusted memory.
const (
	scarceTrustedMB = 15
	ampleTrustedMB  = 91
)

func (s *session) trustedMemory(ctx context.Context) error {
	data := s.dataset(inProcessKeys, headlineValueSize)
	result, err := s.compareStores(ctx, data, readMostly,
		variant{fmt.Sprintf("%d MB trusted", scarceTrustedMB), store.Config{TrustedSize: scarceTrustedMB * megabyte}},
		variant{fmt.Sprintf("%d MB trusted", ampleTrustedMB), store.Config{TrustedSize: ampleTrustedMB * megabyte}},
	)
	if err != nil {
		return err
	}
	if data.Keys() == inProcessKeys {
		result.Judge(report.Target{AtLeast: 0.85})
	}
	s.record(result)
	return nil
}

// variant is one configuration of the store.
type variant struct {
	name   string
	config store.Config
}

// compareStores measures the throughput of subject against that of reference.
func (s *session) compareStores(ctx context.Context, data *workload.Dataset, mix workload.Mix, subject, reference variant) (result report.Result, err error) {
	err = s.withStore(ctx, subject.config, data, func(first localStore) error {
		return s.withStore(ctx, reference.config, data, func(second localStore) error {
			var before, after [len(sideNames)]store.Stats
			snapshot := func(into *[len(sideNames)]store.Stats) error {
				var firstErr, secondErr error
				into[ours], firstErr = first.Stats()
				into[peer], secondErr = second.Stats()
				return errors.Join(firstErr, secondErr)
			}
			result, err = s.race(ctx, contest{
				measure: subject.name + ", " + describe(data, mix), peerName: reference.name,
				unit: report.OpsPerSecond, trace: s.trace(data, mix), inProcess: true,
				sides:       []workload.Runner{ours: newLocalRunner(first, data), peer: newLocalRunner(second, data)},
				afterWarmup: func() error { return snapshot(&before) },
			})
			if err != nil {
				return err
			}
			if err := snapshot(&after); err != nil {
				return err
			}
			result.Details = []report.Detail{{
				Name: "Secure Cache hit ratio",
				Ours: secureCacheHitRatio(before[ours], after[ours]),
				Peer: secureCacheHitRatio(before[peer], after[peer]),
			}}
			return nil
		})
	})
	return result, err
}

func secureCacheHitRatio(before, after store.Stats) float64 {
	hits, misses := after.SecureCacheHits-before.SecureCacheHits, after.SecureCacheMisses-before.SecureCacheMisses
	return float64(hits) / float64(max(hits+misses, 1))
}
