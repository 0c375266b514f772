package policy

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/cloakroom/cloakroom/internal/sql/canon"
)

// invalidations is the paper's sum, for the place-holder of each value.
func invalidations(weights []float64, place func(value int) uint64) (sum float64) {
	sizes := map[uint64]float64{}
	for value := range weights {
		sizes[place(value)]++
	}
	for value, weight := range weights {
		sum += weight * sizes[place(value)]
	}
	return sum
}

func TestEqualityOptimalIsTheBestOfAllMappings(t *testing.T) {
	const values = 6
	random := rand.New(rand.NewPCG(3, 3))
	for range 30 {
		count, weights, f := 1+random.IntN(4), make([]float64, values), Frequencies{Writes: map[uint64]float64{}}
		for value := range weights {
			weights[value] = math.Pow(random.ExpFloat64(), 3)
			f.Writes[uint64(value)] = weights[value]
		}
		least := math.Inf(1)
		power := func(n int) int { return int(math.Pow(float64(count), float64(n))) }
		for digits := range power(values) {
			least = min(least, invalidations(weights, func(value int) uint64 { return uint64(digits / power(value) % count) }))
		}
		m := EqualityOptimal(f, count)
		got := invalidations(weights, func(value int) uint64 { return m.placeholder(uint64(value), uint64(count)) })
		if math.Abs(got-least) > 1e-9*least || math.Abs(m.cost(f, count)-least) > 1e-9*least {
			t.Errorf("%v in %d: %v invalidations, estimated as %v; the least is %v", weights, count, got, m.cost(f, count), least)
		}
	}
}

func TestALongTailStaysBoundedAndWithinThePlaceholders(t *testing.T) {
	const count = 16
	counts := tally{counts: map[uint64]float64{}}
	zipf := rand.NewZipf(rand.New(rand.NewPCG(4, 4)), 1.05, 1, 1e6)
	for range 50_000 {
		value, _ := Fingerprint(canon.Integer, integer(int64(zipf.Uint64())))
		counts.add(value)
	}
	f := counts.frequencies()
	f.Distinct = 1e6
	m := EqualityOptimal(f, count)
	if len(counts.counts) > maxTallied || len(m.Ranked) > maxRanked {
		t.Errorf("%d values are counted, and %d listed", len(counts.counts), len(m.Ranked))
	}
	if learned, even := m.cost(f, count), (*Mapping)(nil).cost(f, count); learned > 0.7*even {
		t.Errorf("%v invalidations, against %v without frequencies", learned, even)
	}
	for n := range int64(2000) {
		if value, _ := Fingerprint(canon.Integer, integer(n)); m.placeholder(value, count) >= count {
			t.Fatalf("%d has place-holder %d", n, m.placeholder(value, count))
		}
	}
}
