package cachebench

import (
	"cmp"
	"context"
	"fmt"

	"github.com/cloakroom/cloakroom/internal/bench/progress"
	"github.com/cloakroom/cloakroom/internal/bench/workload"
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
	// slackMB covers the fixed costs that dominate a small cache.
	slackMB = 32

	minTraceLength = 1 << 16
	fillStep       = 1 << 16
)

var (
	readOnly   = workload.Mix{Skew: ycsbSkew, ReadPercent: 100}
	readMostly = workload.Mix{Skew: ycsbSkew, ReadPercent: 95}
)

func (s *session) dataset(usualKeys, valueSize int) *workload.Dataset {
	return workload.NewDataset(cmp.Or(s.Keys, usualKeys), valueSize)
}

// trace is long in proportion to the keys. A short one, repeated, would touch
// few enough items for the CPU's cache or the Secure Cache to hold them all.
func (s *session) trace(data *workload.Dataset, mix workload.Mix) workload.Trace {
	return mix.Trace(data.Keys(), max(2*data.Keys(), minTraceLength), s.Seed)
}

func itemSize(valueSize int) int { return workload.KeySize + valueSize + itemOverhead }

// memoryMB is enough to hold all of data, with a quarter to spare.
func (s *session) memoryMB(data *workload.Dataset) int {
	return cmp.Or(s.MemoryMB, data.Keys()*itemSize(data.ValueSize())*5/4/megabyte+slackMB)
}

// fill stores every item of data.
func (s *session) fill(ctx context.Context, cache workload.Runner, data *workload.Dataset, name string) error {
	bar := progress.Start(s.Progress, s.suite+": loading "+name, data.Keys())
	defer bar.Close()
	sets := workload.SetAll(data.Keys()).Cursor()
	for left := data.Keys(); left > 0; left -= fillStep {
		tally, err := cache.Run(ctx, sets, workload.Count(min(left, fillStep)))
		if err != nil {
			return fmt.Errorf("load %s: %w", name, err)
		}
		bar.Advance(tally.Ops)
	}
	return nil
}

// checkNoEvictions fails a measure whose cache shed part of its work.
func checkNoEvictions(name string, evictions uint64) error {
	if evictions > 0 {
		return fmt.Errorf("%s evicted %d items; raise --memory, or lower --keys", name, evictions)
	}
	return nil
}

func describe(data *workload.Dataset, mix workload.Mix) string {
	keys := fmt.Sprint(data.Keys())
	if data.Keys()%1_000_000 == 0 {
		keys = fmt.Sprint(data.Keys()/1_000_000, " M")
	}
	return fmt.Sprintf("%s keys, %d B, %v", keys, data.ValueSize(), mix)
}
