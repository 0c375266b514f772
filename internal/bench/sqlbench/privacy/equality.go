// Package privacy reproduces Figures 8 and 9 of "Invalidation Clues for Database
// Scalability Services" with the rules that the SQL cache applies. It counts
// matches, and needs no database.
package privacy

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/sql/canon"
	"github.com/cloakroom/cloakroom/internal/sql/policy"
)

const (
	// domain and skew are the paper's.
	domain = 100
	skew   = 0.871

	observedWrites = 10_000
)

// EqualitySection presents the results of Equality.
var EqualitySection = report.Section{
	Suite: "placeholders", Title: "Fewer invalidations from EQUALITY-OPTIMAL (the paper's Figure 8)",
	Quantity: "fewer invalidations", XAxis: "place-holders",
	Method: "A result is cached for each of 100 values, and writes pick values by a Zipf law with exponent 0.871. The policy's " +
		"mapping is learned from 10,000 seeded writes. Its invalidations per write are then computed under the true law, and " +
		"compared with a mapping that gives each place-holder an equal number of values, whatever their frequency.",
	Published: "The paper reports around 20%, and no gain with one place-holder or with one for nearly every value.",
}

// Equality returns a result for each number of place-holders.
func Equality() (results []report.Result) {
	chances := zipfChances()
	observed := observe(chances)
	for _, count := range []int{1, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 100} {
		rule := &policy.Rule{Level: policy.Placeholders, Size: int64(count), Mapping: policy.EqualityOptimal(observed, count)}
		optimal, even := invalidationsPerWrite(rule, chances), evenInvalidations(count)
		// Rounding keeps a tie from showing as -0.00%.
		saved := math.Round(1e4*(1-optimal/even))/100 + 0
		result := report.Summarize(fmt.Sprintf("fewer invalidations, m = %d", count), "", report.Percent, []report.Round{{Ours: saved}})
		result.Suite, result.Point = EqualitySection.Suite, report.Point{X: float64(count)}
		result.Details = []report.Detail{{Name: "invalidations per write", Ours: optimal, Peer: even}}
		results = append(results, result)
	}
	return results
}

func value(n int) canon.Value { return canon.Value{Data: []byte(strconv.Itoa(n))} }

func zipfChances() []float64 {
	chances, sum := make([]float64, domain), 0.0
	for i := range chances {
		chances[i] = math.Pow(float64(i+1), -skew)
		sum += chances[i]
	}
	for i := range chances {
		chances[i] /= sum
	}
	return chances
}

func observe(chances []float64) policy.Frequencies {
	upTo := slices.Clone(chances)
	for i := 1; i < len(upTo); i++ {
		upTo[i] += upTo[i-1]
	}
	random := rand.New(rand.NewPCG(1, 1))
	f := policy.Frequencies{Writes: map[uint64]float64{}, Distinct: domain}
	for range observedWrites {
		n, _ := slices.BinarySearch(upTo[:domain-1], random.Float64())
		fingerprint, _ := policy.Fingerprint(canon.Integer, value(n))
		f.Writes[fingerprint]++
	}
	return f
}

func invalidationsPerWrite(rule *policy.Rule, chances []float64) (sum float64) {
	clues, sharing := make([]string, domain), map[string]float64{}
	for n := range clues {
		clue, _ := rule.Append(nil, canon.Integer, value(n))
		clues[n] = string(clue)
		sharing[clues[n]]++
	}
	for n, chance := range chances {
		sum += chance * sharing[clues[n]]
	}
	return sum
}

// evenInvalidations is the mean over all ways to deal the values out evenly.
func evenInvalidations(count int) float64 {
	size, larger := domain/count, domain%count
	return float64(larger*(size+1)*(size+1)+(count-larger)*size*size) / domain
}
