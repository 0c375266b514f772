// Package sqlbench has the suites of `cloakroom bench sql`.
package sqlbench

import (
	"context"
	"fmt"
	"io"

	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/bench/sqlbench/ideal"
)

// Options say how much to measure. Each suite reads those that it needs.
type Options struct {
	// Program is the cloakroom binary.
	Program string
	Rounds  int
	// Seconds is the length of a round. pgbench takes no fractions.
	Seconds int
	// Scale is 1 for a full run. Targets apply only there.
	Scale    float64
	Progress io.Writer
}

// Suite is a set of measures that can be run by its name.
type Suite struct {
	report.Section
	run func(context.Context, Options) ([]report.Result, error)
}

// Suites lists all, the default one first.
func Suites() []Suite {
	return []Suite{
		{pgbenchSection, runPgbench},
		{ideal.Section, runIdeal},
	}
}

// Run returns the results that it has, even with an error.
func Run(ctx context.Context, suites []Suite, o Options) (results []report.Result, err error) {
	for _, suite := range suites {
		more, err := suite.run(ctx, o)
		if results = append(results, more...); err != nil {
			return results, fmt.Errorf("suite %s: %w", suite.Suite, err)
		}
	}
	return results, nil
}

func runIdeal(ctx context.Context, o Options) ([]report.Result, error) {
	const least, full = 200, 10_000
	return ideal.Run(ctx, ideal.Options{Program: o.Program, Statements: max(least, int(full*o.Scale)), Judged: o.Scale == 1, Progress: o.Progress})
}
