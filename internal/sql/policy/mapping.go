package policy

import (
	"cmp"
	"maps"
	"math"
	"slices"
)

// maxRanked bounds the values that a mapping lists, and so the size of a plan.
const maxRanked = 256

// Mapping assigns values to place-holders. A nil one spreads them evenly.
type Mapping struct {
	// Ranked has the place-holders of the most written values, by fingerprint.
	Ranked map[uint64]uint64
	// Rest is the first of the place-holders over which all others are spread.
	Rest uint64
}

func (m *Mapping) placeholder(value, count uint64) uint64 {
	if m == nil {
		return value % count
	}
	if place, ok := m.Ranked[value]; ok {
		return place
	}
	return m.Rest + value%(count-m.Rest)
}

// Frequencies describe the writes to a column.
type Frequencies struct {
	// Writes has the weight of each value that was counted, by fingerprint.
	Writes map[uint64]float64
	// Others is the weight of all other values together.
	Others float64
	// Distinct is the number of values that the column has, written or not.
	Distinct float64
}

// ranking has the most written values in order, and treats the rest as alike.
type ranking struct {
	values []uint64
	// before[i] is the weight of values[:i].
	before                 []float64
	restValues, restWeight float64
}

func (f Frequencies) rank() ranking {
	values := slices.SortedFunc(maps.Keys(f.Writes), func(a, b uint64) int {
		return cmp.Or(cmp.Compare(f.Writes[b], f.Writes[a]), cmp.Compare(a, b))
	})
	r := ranking{values: values[:min(len(values), maxRanked)], before: []float64{0}, restWeight: f.Others}
	for i, value := range values {
		if i < maxRanked {
			r.before = append(r.before, r.before[i]+f.Writes[value])
		} else {
			r.restWeight += f.Writes[value]
		}
	}
	r.restValues = max(f.Distinct, float64(len(values))) - float64(len(r.values))
	return r
}

// EqualityOptimal is the paper's mapping to count place-holders: it minimizes the
// sum, over place-holders, of the number of values times their weight. By Lemma 1
// each takes a run of ranks, which dynamic programming finds.
func EqualityOptimal(f Frequencies, count int) *Mapping {
	r := f.rank()
	n := len(r.values)
	// cost[g][i] is the least for values[:i] in g runs; start[g][i] begins the last.
	cost, start := [][]float64{slices.Repeat([]float64{math.Inf(1)}, n+1)}, [][]int{nil}
	cost[0][0] = 0
	for g := 1; g < count && g <= n; g++ {
		cost, start = append(cost, slices.Repeat([]float64{math.Inf(1)}, n+1)), append(start, make([]int, n+1))
		for i := g; i <= n; i++ {
			for j := g - 1; j < i; j++ {
				if c := cost[g-1][j] + float64(i-j)*(r.before[i]-r.before[j]); c < cost[g][i] {
					cost[g][i], start[g][i] = c, j
				}
			}
		}
	}
	// The values after the last run share the remaining place-holders by their hash.
	runs, end, least := 0, 0, math.Inf(1)
	for g := range cost {
		for i := g; i <= n; i++ {
			values, weight := float64(n-i)+r.restValues, r.before[n]-r.before[i]+r.restWeight
			if c := cost[g][i] + weight*company(values, float64(count-g)); c < least {
				runs, end, least = g, i, c
			}
		}
	}
	m := &Mapping{Ranked: map[uint64]uint64{}, Rest: uint64(runs)}
	for g := runs; g > 0; g-- {
		for _, value := range r.values[start[g][end]:end] {
			m.Ranked[value] = uint64(g - 1)
		}
		end = start[g][end]
	}
	return m
}

// company is how many values a value can expect in its place-holder, itself
// included, when a hash spreads them.
func company(values, placeholders float64) float64 { return 1 + max(values-1, 0)/placeholders }

// cost is the sum that EqualityOptimal minimizes, for any mapping.
func (m *Mapping) cost(f Frequencies, count int) (sum float64) {
	if m == nil {
		m = &Mapping{}
	}
	sizes := map[uint64]float64{}
	for _, place := range m.Ranked {
		sizes[place]++
	}
	spread := company(max(f.Distinct, float64(len(f.Writes)))-float64(len(m.Ranked)), float64(count)-float64(m.Rest))
	for value, weight := range f.Writes {
		if place, ok := m.Ranked[value]; ok {
			sum += weight * sizes[place]
		} else {
			sum += weight * spread
		}
	}
	return sum + f.Others*spread
}

// fitting returns nil for a mapping that was made for more place-holders, as when
// two lines name one column.
func (m *Mapping) fitting(count int64) *Mapping {
	if m == nil || m.Rest >= uint64(count) {
		return nil
	}
	return m
}
