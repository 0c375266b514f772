package cachebench

import (
	"context"
	"errors"
	"runtime"
	"strings"

	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/bench/workload"
	"github.com/cloakroom/cloakroom/internal/cache/merkle"
	"github.com/cloakroom/cloakroom/internal/cache/store"
)

const secureCacheHits = "Secure Cache hit ratio"

// variant is one configuration of the store, and what it holds.
type variant struct {
	name string
	// x is its place in a sweep's plot.
	x    float64
	data *workload.Dataset

	trustedMB int // zero is the store's default
	tuning    merkle.Tuning
	ordered   bool
	// tenants, if set, is a number of stores. Each holds all of data under a
	// key of its own, and has an equal share of the trusted memory.
	tenants int
}

func (s *session) config(v variant) store.Config {
	extraPerItem := 0
	if v.ordered {
		extraPerItem = orderedOverhead
	}
	return store.Config{
		ArenaSize:   int64(s.memoryMB(v.data, extraPerItem)) * megabyte,
		TrustedSize: int64(v.trustedMB) * megabyte / int64(max(v.tenants, 1)),
		Tuning:      v.tuning,
		Ordered:     v.ordered,
	}
}

// entrant is a variant that is loaded, and ready to race.
type entrant struct {
	variant
	runner workload.Runner
	stores []localStore
}

// withStores loads v for use, and fails if it evicts meanwhile.
func (s *session) withStores(ctx context.Context, v variant, use func(entrant) error) (err error) {
	e := entrant{variant: v}
	var runners together
	for range max(v.tenants, 1) {
		opened, openErr := store.Open(s.config(v))
		if openErr != nil {
			return openErr
		}
		defer func() { err = errors.Join(err, opened.Close()) }()
		local := localStore{opened}
		if err := s.fillStore(ctx, local, v); err != nil {
			return err
		}
		// An eviction explains a missing item, so both errors are worth having.
		defer func() { err = errors.Join(err, local.checkNoEvictions()) }()
		e.stores, runners = append(e.stores, local), append(runners, newLocalRunner(local, v.data))
	}
	e.runner = runners
	return use(e)
}

func (s *session) fillStore(ctx context.Context, local localStore, v variant) error {
	sets := workload.SetAll(v.data.Keys())
	if v.ordered {
		// Keys in a regular order would fill all of a B+tree's pages in step.
		sets.Shuffle(s.Seed)
	}
	loaders := make([]workload.Runner, runtime.GOMAXPROCS(0))
	for i := range loaders {
		loaders[i] = newLocalRunner(local, v.data)
	}
	if err := s.fill(ctx, v.name, sets, loaders...); err != nil {
		return err
	}
	return local.checkNoEvictions()
}

// withPair loads two variants for use.
func (s *session) withPair(ctx context.Context, first, second variant, use func(first, second entrant) error) error {
	return s.withStores(ctx, first, func(a entrant) error {
		return s.withStores(ctx, second, func(b entrant) error { return use(a, b) })
	})
}

// compare measures the throughput of subject against that of reference.
func (s *session) compare(ctx context.Context, subject, reference entrant, mix workload.Mix) (report.Result, error) {
	measure := describe(subject.data, mix)
	if !strings.HasPrefix(measure, subject.name) {
		measure = subject.name + ", " + measure
	}
	result, err := s.raceEntrants(ctx, subject, reference, contest{
		measure: measure,
		traces:  [...]workload.Trace{ours: s.trace(subject.data, mix), peer: s.trace(reference.data, mix)},
	})
	result.Point = report.Point{Series: mix.Popularity(), X: subject.x, ReferenceX: reference.x, Label: subject.name}
	return result, err
}

// raceEntrants runs c between them, and adds their Secure Cache hit ratios.
func (s *session) raceEntrants(ctx context.Context, subject, reference entrant, c contest) (report.Result, error) {
	c.sides = []workload.Runner{ours: subject.runner, peer: reference.runner}
	c.peerName, c.unit, c.inProcess = reference.name, report.OpsPerSecond, true
	var before, after [len(sideNames)]store.Stats
	snapshot := func(into *[len(sideNames)]store.Stats) error {
		return errors.Join(subject.addStats(&into[ours]), reference.addStats(&into[peer]))
	}
	c.afterWarmup = func() error { return snapshot(&before) }
	result, err := s.race(ctx, c)
	if err != nil {
		return result, err
	}
	err = snapshot(&after)
	result.Details = []report.Detail{{
		Name: secureCacheHits, Unit: report.Percent, OursOnly: len(reference.stores) == 0,
		Ours: secureCacheHitPercent(before[ours], after[ours]),
		Peer: secureCacheHitPercent(before[peer], after[peer]),
	}}
	return result, err
}

func (e entrant) addStats(sum *store.Stats) error {
	for _, local := range e.stores {
		stats, err := local.Stats()
		if err != nil {
			return err
		}
		sum.Items += stats.Items
		sum.SecureCacheHits += stats.SecureCacheHits
		sum.SecureCacheMisses += stats.SecureCacheMisses
	}
	return nil
}

func secureCacheHitPercent(before, after store.Stats) float64 {
	hits, misses := after.SecureCacheHits-before.SecureCacheHits, after.SecureCacheMisses-before.SecureCacheMisses
	return 100 * float64(hits) / float64(max(hits+misses, 1))
}
