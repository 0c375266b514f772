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
		for _, op := range test.mix.Trace(keys, length, 1) {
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
	mix := Mix{Skew: 0.99, ReadPercent: 95}
	first := mix.Trace(1000, 100, 1)
	if !slices.Equal(first, mix.Trace(1000, 100, 1)) {
		t.Error("one seed gave two traces")
	}
	if slices.Equal(first, mix.Trace(1000, 100, 2)) {
		t.Error("two seeds gave one trace")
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
