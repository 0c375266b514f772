package workload

import (
	"math"
	"math/rand/v2"
)

// zipf draws rank r, from 1 to n, with a probability proportional to r^-skew.
//
// It uses Hörmann and Derflinger's rejection-inversion, which is exact for any
// skew and needs no table. The standard library's version needs a skew above 1,
// and YCSB's approximation one below 1.
//
// The curve x^-skew is convex, so the area under it between r-½ and r+½ is at
// least r^-skew. A draw picks a point of the whole area, finds the strip that
// holds it, and keeps it if it lies in the last r^-skew of that strip.
type zipf struct {
	n, skew   float64
	low, high float64 // the span of the area
}

func newZipf(n int, skew float64) *zipf {
	z := &zipf{n: float64(n), skew: skew}
	// The first strip would have the most excess, so it is cut to its exact size.
	z.low = z.area(1.5) - 1
	z.high = z.area(z.n + 0.5)
	return z
}

func (z *zipf) rank(random *rand.Rand) int {
	for {
		point := z.low + random.Float64()*(z.high-z.low)
		x := z.inverseArea(point)
		rank := min(max(math.Round(x), 1), z.n)
		// The right half of a strip is always smaller than r^-skew.
		if x >= rank || point >= z.area(rank+0.5)-math.Pow(rank, -z.skew) {
			return int(rank)
		}
	}
}

// area integrates the curve from 1 to x. Expm1 keeps it precise near skew 1.
func (z *zipf) area(x float64) float64 {
	if z.skew == 1 {
		return math.Log(x)
	}
	return math.Expm1((1-z.skew)*math.Log(x)) / (1 - z.skew)
}

func (z *zipf) inverseArea(area float64) float64 {
	if z.skew == 1 {
		return math.Exp(area)
	}
	return math.Exp(math.Log1p((1-z.skew)*area) / (1 - z.skew))
}

// scrambler spreads ranks over the keys, so that popular items are not
// neighbors in load order. It is a permutation: YCSB's hash would merge some
// ranks and leave a third of the keys unused.
type scrambler struct{ n, stride uint64 }

func newScrambler(n int) scrambler {
	s := scrambler{n: uint64(n), stride: uint64(float64(n) / math.Phi)}
	for gcd(s.stride, s.n) != 1 {
		s.stride++
	}
	return s
}

func (s scrambler) key(rank int) Key { return Key(uint64(rank) * s.stride % s.n) }

func gcd(a, b uint64) uint64 {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}
