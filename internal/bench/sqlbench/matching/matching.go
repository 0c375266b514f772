// Package matching measures how an edge's work for a batch of clues depends on the
// number of results that it holds.
package matching

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"runtime"

	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/progress"
)

// Suite names the results in a report.
const Suite = "sql-matching"

const (
	smallest = 10_000
	fullSize = 1_000_000
	// flat is the most that a hundred times the entries may cost. A scan would cost 100.
	flat = 1.5
)

// Section presents the results.
var Section = report.Section{
	Suite: Suite, Title: "Matching clues at the edge", Quantity: "time for a batch",
	Method: "An edge decodes and applies batches of 64 clues. Each of its results has three clues: its template's, " +
		"its own, and one that it shares with three others. Results are picked uniformly, and put back off the clock. " +
		"Rounds alternate with an edge of 10,000 results. The time includes noting each clue for fills that come late, " +
		"which costs the same at any size, so the search of the index alone grows by more than this ratio.",
	XAxis: "results held", LogX: true,
}

// Options say how much to measure.
type Options struct {
	Rounds int
	// Largest is the most entries, a million if it is zero. The target applies only there.
	Largest  int
	Progress io.Writer
}

type measure struct {
	name string
	// drops is the number of results that each batch drops.
	drops int
}

var measures = []measure{{"no match", 0}, {"1 result dropped", 1}, {"16 results dropped", 16}}

// Run returns the results that it has, even with an error.
func Run(ctx context.Context, o Options) (results []report.Result, err error) {
	largest := max(cmp.Or(o.Largest, fullSize), smallest)
	sizes := []int{largest}
	if largest/10 > smallest {
		sizes = []int{largest / 10, largest}
	}
	bar := progress.Start(o.Progress, Suite, len(sizes)*len(measures)*o.Rounds)
	defer bar.Close()
	for _, size := range sizes {
		small, large := newPopulation(smallest), newPopulation(size)
		runtime.GC() // of the filling, which would otherwise fall on the first round
		for _, m := range measures {
			rounds := make([]report.Round, o.Rounds)
			for i := range rounds {
				if rounds[i], err = compare(ctx, small, large, m.drops); err != nil {
					return results, fmt.Errorf("%s: %w", m.name, err)
				}
				bar.Advance(1)
			}
			result := report.Summarize(fmt.Sprintf("%s, %d held", m.name, size), "10000 held", report.Nanoseconds, rounds)
			result.Suite, result.Point = Suite, report.Point{Series: m.name, X: float64(size)}
			if size == fullSize {
				result.Judge(report.Target{AtMost: flat})
			}
			results = append(results, result)
		}
	}
	return results, nil
}

func compare(ctx context.Context, small, large *population, drops int) (round report.Round, err error) {
	if round.Peer, err = small.timeBatches(drops); err != nil {
		return round, err
	}
	round.Ours, err = large.timeBatches(drops)
	return round, cmp.Or(err, ctx.Err())
}
