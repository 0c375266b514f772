// Package cachebench measures the cache against its peers.
//
// Absolute speeds drift from one minute to the next, so a suite measures both
// sides in alternating rounds, on the same requests, and reports their ratio.
// To add an experiment, write a method of session and list it in Suites.
package cachebench

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/bench/workload"
	"github.com/cloakroom/cloakroom/internal/progress"
)

// Suite is an experiment that can be run by name.
type Suite struct {
	Name, Summary string
	// Headline suites run when none is named.
	Headline bool
	// Paper suites repeat the experiments of the Aria paper.
	Paper bool
	// Local suites measure the ways in that need no socket, and warm restart.
	Local bool
	// Remote suites can measure Options.Server and Options.Peer.
	Remote bool
	// Section presents the results in a report.
	Section report.Section

	run func(*session, context.Context) error
	// needs, if set, reports what the suite lacks, before any suite is run.
	needs func(Options, context.Context) error
}

const (
	// YCSB names the suite that Options.Matrix shapes.
	YCSB = "ycsb"
	// Paper stands for all the Paper suites.
	Paper = "paper"
	// Local stands for all the Local suites.
	Local = "local"
)

// Suites lists every suite.
func Suites() []Suite { return slices.Concat(generalSuites(), paperSuites(), localSuites()) }

// Options size a run. Start from DefaultOptions.
type Options struct {
	// Keys overrides each suite's number of keys, and so voids its target. The
	// sweep over key counts is scaled in proportion.
	Keys int
	// MemoryMB overrides the size of the caches that must hold every key.
	MemoryMB int
	Seed     uint64

	Rounds           int
	Duration, Warmup time.Duration // for each side

	// HitMemoryMB and HitPace are the hit-ratio suite's -m and gets per second.
	HitMemoryMB, HitPace int

	Matrix Matrix

	// Server and Peer are addresses to use instead of starting the two sides.
	Server, Peer string
	// ServeCommand starts our server, once memcached's flags are added to it.
	ServeCommand []string
	// CallerCommand runs caller.Work, once a job is added to it.
	CallerCommand []string
	// Libcloakroom is the folder in which the C libraries were built.
	Libcloakroom string

	// CPUProfile names the file for a profile of the timed in-process rounds.
	// Each further measure adds .2, .3 and so on to the name.
	CPUProfile string
	// Progress gets progress bars, if it is a terminal.
	Progress io.Writer
}

// DefaultOptions are the sizes at which the targets hold.
func DefaultOptions() Options {
	return Options{
		Seed:   1,
		Rounds: 9, Duration: 150 * time.Millisecond, Warmup: time.Second,
		HitMemoryMB: headlineHitMemoryMB, HitPace: 100_000,
		Matrix: defaultMatrix(), Libcloakroom: "libcloakroom",
	}
}

// Method says how the figures of a run are taken.
func (o Options) Method() string {
	return fmt.Sprintf("After a warm-up of %v, the two sides take turns for %d rounds of %v each, "+
		"with the garbage collector off. A ratio is the median of the rounds' own ratios. "+
		"Keys have %d bytes, requests are drawn beforehand from seed %d, and every reply is checked.",
		o.Warmup, o.Rounds, o.Duration, workload.KeySize, o.Seed)
}

// Run runs suites in order. On an error it returns the results so far as well.
func Run(ctx context.Context, suites []Suite, options Options) ([]report.Result, error) {
	s := &session{Options: options, results: []report.Result{}, traces: map[traceID]workload.Trace{}}
	for _, suite := range suites {
		if suite.needs == nil {
			continue
		}
		if err := suite.needs(options, ctx); err != nil {
			return s.results, fmt.Errorf("%s: %w", suite.Name, cmp.Or(ctx.Err(), err))
		}
	}
	for i, suite := range suites {
		if err := ctx.Err(); err != nil {
			return s.results, err
		}
		s.suite, s.place = suite.Name, fmt.Sprintf("[%d/%d]", i+1, len(suites))
		if err := suite.run(s, ctx); err != nil {
			return s.results, fmt.Errorf("%s: %w", suite.Name, err)
		}
	}
	return s.results, nil
}

// session is the state of one call of Run.
type session struct {
	Options
	suite    string
	place    string // of the suite in the run
	traces   map[traceID]workload.Trace
	results  []report.Result
	profiles int
}

func (s *session) startBar(task string, steps int) *progress.Bar {
	return progress.Start(s.Progress, fmt.Sprintf("%s %s: %s", s.place, s.suite, task), steps)
}

func (s *session) record(result report.Result) {
	result.Suite = s.suite
	s.results = append(s.results, result)
}
