// Package sqlbench has the suites of `cloakroom bench sql`.
package sqlbench

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/bench/sqlbench/capacity"
	"github.com/cloakroom/cloakroom/internal/bench/sqlbench/ideal"
	"github.com/cloakroom/cloakroom/internal/bench/sqlbench/matching"
	"github.com/cloakroom/cloakroom/internal/bench/sqlbench/privacy"
	"github.com/cloakroom/cloakroom/internal/bench/sqlbench/webapp"
)

// Options say how much to measure. Each suite reads those that it needs.
type Options struct {
	// Program is the cloakroom binary.
	Program string
	Rounds  int
	// Seconds is the length of a round. pgbench takes no fractions.
	Seconds int
	// Trials and Window are the number and length of those that search for an application's users.
	Trials int
	Window time.Duration
	// Scale is 1 for a full run. Targets apply only there.
	Scale    float64
	Progress io.Writer
}

// DefaultOptions are those of a full run.
func DefaultOptions() Options {
	return Options{Rounds: 5, Seconds: 2, Trials: 3, Window: 9 * time.Second, Scale: 1}
}

// Suite is a set of measures that can be run by its name.
type Suite struct {
	report.Section
	// Paper is set for a part of the paper's evaluation.
	Paper bool
	run   func(context.Context, Options) ([]report.Result, error)
}

// Paper stands for the suites that repeat the paper's evaluation.
const Paper = "paper"

// Suites lists all, the default one first.
func Suites() []Suite {
	return []Suite{
		{Section: pgbenchSection, run: runPgbench},
		{Section: ideal.Section, run: runIdeal},
		application("bookstore", "Users of a bookstore, over a slow link", webapp.Bookstore),
		application("auction", "Users of an auction, over a slow link", webapp.Auction),
		application("bboard", "Users of a bulletin board, over a slow link", webapp.BulletinBoard),
		computed(privacy.EqualitySection, privacy.Equality),
		computed(privacy.OrderSection, privacy.Order),
		{Section: matching.Section, run: runMatching},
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

func application(name, title string, build func(scale float64) *webapp.Application) Suite {
	return Suite{Section: capacity.Section(name, title), Paper: true, run: func(ctx context.Context, o Options) ([]report.Result, error) {
		defaults := DefaultOptions()
		return capacity.Run(ctx, capacity.Options{
			Program: o.Program, Suite: name, Application: build, Scale: o.Scale, Trials: o.Trials, Window: o.Window,
			Judged: o.Scale == 1 && o.Trials >= defaults.Trials && o.Window >= defaults.Window, Progress: o.Progress,
		})
	}}
}

func computed(section report.Section, compute func() []report.Result) Suite {
	return Suite{Section: section, Paper: true, run: func(context.Context, Options) ([]report.Result, error) { return compute(), nil }}
}

func runMatching(ctx context.Context, o Options) ([]report.Result, error) {
	return matching.Run(ctx, matching.Options{Rounds: o.Rounds, Largest: max(1, int(1e6*o.Scale)), Progress: o.Progress})
}
