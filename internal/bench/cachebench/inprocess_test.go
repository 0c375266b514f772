package cachebench

import (
	"errors"
	"testing"

	"github.com/cloakroom/cloakroom/internal/bench/workload"
)

func emptyMap(t *testing.T) (*sealedMap, *localRunner) {
	t.Helper()
	cache, err := newSealedMap(1)
	if err != nil {
		t.Fatal(err)
	}
	return cache, newLocalRunner(cache, workload.NewDataset(1, headlineValueSize))
}

func TestLocalRunnerChecksEveryGet(t *testing.T) {
	cache, runner := emptyMap(t)
	const key workload.Key = 0
	expect := func(want error, trace ...workload.Op) {
		t.Helper()
		if _, err := runner.Run(t.Context(), workload.Trace(trace).Cursor(), workload.Count(len(trace))); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	expect(workload.ErrMissing, workload.Get(key))
	expect(nil, workload.Set(key), workload.Get(key), workload.Set(key), workload.Get(key))
	if err := cache.set(key.Append(nil), runner.data.AppendValue(nil, key+1)); err != nil {
		t.Fatal(err)
	}
	expect(workload.ErrWrongReply, workload.Get(key))
}

func TestAllocationsAreCounted(t *testing.T) {
	_, runner := emptyMap(t)
	if perSet, err := allocationsPerOp(t.Context(), runner, workload.SetAll(allocationSamples*allocationSampleSize)); err != nil || perSet < 1 {
		t.Errorf("a new key in the map makes a record, yet counts %v allocations; error %v", perSet, err)
	}
	if perGet, err := allocationsPerOp(t.Context(), runner, workload.Trace{workload.Get(0)}); err != nil || perGet != 0 {
		t.Errorf("the map's get counts %v allocations; error %v", perGet, err)
	}
}
