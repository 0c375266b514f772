package workload

import (
	"math"
	"slices"
	"testing"
)

func TestTraceFollowsItsMix(t *testing.T) {
	const keys, length = 100, 100_000
	for _, test := range []struct {
		mix          Mix
		hottestShare float64
	}{
		{Mix{Skew: Uniform, ReadPercent: 50}, 1.0 / keys},
		{Mix{Skew: 1, ReadPercent: 95}, 1 / 5.187}, // the 100th harmonic number
		{Mix{Skew: 1, ReadPercent: 100}, 1 / 5.187},
	} {
		gets, uses := 0.0, make([]float64, keys)
		for _, op := range NewDataset(keys, 1).Trace(test.mix, length, 1) {
			uses[op.Key()]++
			if !op.IsSet() {
				gets++
			}
		}
		if percent := 100 * gets / length; math.Abs(percent-float64(test.mix.ReadPercent)) > 0.5 {
			t.Errorf("%v: %.1f%% are gets", test.mix, percent)
		}
		if share := slices.Max(uses) / length; math.Abs(share-test.hottestShare) > 0.005 {
			t.Errorf("%v: the hottest key has a share of %.3f, want %.3f", test.mix, share, test.hottestShare)
		}
		if slices.Min(uses) == 0 {
			t.Errorf("%v: a key is never used", test.mix)
		}
	}
}

func TestSeedDecidesTheTrace(t *testing.T) {
	draw := func(seed uint64) Trace {
		return NewDataset(1000, 1).Trace(Mix{Skew: 0.99, ReadPercent: 95}, traceBlock+100, seed)
	}
	first := draw(1)
	if !slices.Equal(first, draw(1)) {
		t.Error("one seed gave two traces")
	}
	if slices.Equal(first, draw(2)) {
		t.Error("two seeds gave one trace")
	}
	if slices.Equal(first[:100], first[traceBlock:]) {
		t.Error("the blocks of a trace repeat")
	}
}

func TestCursorStartsOver(t *testing.T) {
	cursor := SetAll(3).Cursor()
	for i := range 7 {
		if got, want := cursor.Next(), Set(Key(i%3)); got != want {
			t.Fatalf("request %d is %#x, want %#x", i, got, want)
		}
	}
}
