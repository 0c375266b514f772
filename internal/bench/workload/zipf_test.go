package workload

import (
	"fmt"
	"math"
	"math/bits"
	"math/rand/v2"
	"testing"
)

func TestZipfFollowsItsFormula(t *testing.T) {
	const draws = 300_000
	// The first ranks are counted singly, and the rest by powers of two.
	bin := func(rank int) int { return min(rank, 16+bits.Len(uint(rank))) }
	for _, n := range []int{1, 2, 10, 200_000} {
		for _, skew := range []float64{0.8, 0.99, 1, 1.2} {
			t.Run(fmt.Sprintf("n=%d,skew=%g", n, skew), func(t *testing.T) {
				weights, total := make([]float64, bin(n)+1), 0.0
				for rank := 1; rank <= n; rank++ {
					weight := math.Pow(float64(rank), -skew)
					weights[bin(rank)] += weight
					total += weight
				}
				counts := make([]float64, len(weights))
				z, random := newZipf(n, skew), rand.New(rand.NewPCG(1, 2))
				for range draws {
					rank := z.rank(random)
					if rank < 1 || rank > n {
						t.Fatalf("drew rank %d", rank)
					}
					counts[bin(rank)]++
				}
				for i, weight := range weights {
					p := weight / total
					want, deviation := draws*p, math.Sqrt(draws*p*(1-p))
					if math.Abs(counts[i]-want) > 4*deviation {
						t.Errorf("bin %d has %.0f draws, want %.0f ± %.0f", i, counts[i], want, 4*deviation)
					}
				}
			})
		}
	}
}

func TestScramblerIsAPermutation(t *testing.T) {
	for n := 1; n <= 300; n++ {
		scramble, seen := newScrambler(n), make([]bool, n)
		for rank := 1; rank <= n; rank++ {
			key := scramble.key(rank)
			if seen[key] {
				t.Fatalf("of %d keys, number %d has two ranks", n, key)
			}
			seen[key] = true
		}
	}
}
