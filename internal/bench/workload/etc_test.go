package workload

import (
	"math"
	"slices"
	"testing"
)

const (
	tiny = iota
	small
	large
)

func classOf(size int) int {
	switch {
	case size <= 13:
		return tiny
	case size <= 300:
		return small
	}
	return large
}

func TestETCSizesHaveThePapersShares(t *testing.T) {
	const keys = 100_000
	data := NewETCDataset(keys)
	var counts [3]int
	sizes, total := map[int]bool{}, 0
	for key := range Key(keys) {
		value := data.AppendValue(nil, key)
		if !data.IsValue(key, value) || data.IsValue(key, value[1:]) {
			t.Fatalf("%v's value of %d bytes is not told from a shorter one", key, len(value))
		}
		counts[classOf(len(value))]++
		sizes[len(value)] = true
		total += len(value)
	}
	if want := [3]int{tiny: 40_000, small: 55_000, large: 5_000}; counts != want {
		t.Errorf("the classes hold %v items, want %v", counts, want)
	}
	if len(sizes) != data.ValueSize() || sizes[0] || !sizes[data.ValueSize()] {
		t.Errorf("%d sizes occur, want each from 1 to %d", len(sizes), data.ValueSize())
	}
	if mean := float64(total) / keys; math.Abs(mean-float64(data.MeanValueSize())) > 1 {
		t.Errorf("the mean size is %.1f, but is given as %d", mean, data.MeanValueSize())
	}
}

func TestETCRequestsAreSkewedExceptOverLargeItems(t *testing.T) {
	const keys, length = 105, 400_000 // five large items, and a hundred others
	uses := make([]float64, keys)
	for _, op := range NewETCDataset(keys).Trace(Mix{Skew: 1, ReadPercent: 50}, length, 1) {
		uses[op.Key()] += 1.0 / length
	}
	for key, share := range uses {
		if isLarge := classOf(etcValueSize(Key(key))) == large; share == 0 || isLarge && math.Abs(share-0.01) > 0.001 {
			t.Errorf("key %d (large: %t) has a share of %.4f", key, isLarge, share)
		}
	}
	const harmonic100 = 5.187
	if hottest, want := slices.Max(uses), 0.95/harmonic100; math.Abs(hottest-want) > 0.003 {
		t.Errorf("the hottest key has a share of %.3f, want %.3f", hottest, want)
	}
}
