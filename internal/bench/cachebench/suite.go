// Package cachebench measures the cache against its peers.
//
// Absolute speeds drift from one minute to the next, so a suite measures both
// sides in alternating rounds, on the same requests, and reports their ratio.
// To add an experiment, write a method of session and list it in Suites.
package cachebench

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/report"
)

// Suite is an experiment that can be run by name.
type Suite struct {
	Name, Summary string
	// Headline suites run when none is named.
	Headline bool
	// Remote suites can measure Options.Server and Options.Peer.
	Remote bool

	run func(*session, context.Context) error
}

// YCSB names the suite that Options.Matrix shapes.
const YCSB = "ycsb"

// Suites lists every suite.
func Suites() []Suite {
	return []Suite{
		{Name: "tcp", Headline: true, Remote: true, run: (*session).unpipelined,
			Summary: "throughput against memcached, one request in flight per connection"},
		{Name: "pipelined", Headline: true, Remote: true, run: (*session).pipelined,
			Summary: "the same with 32 requests in flight"},
		{Name: "get", Headline: true, run: (*session).getLatency,
			Summary: "time of an in-process get against a Go map lookup plus AES-GCM"},
		{Name: "trusted-memory", Headline: true, run: (*session).trustedMemory,
			Summary: "in-process throughput with 15 MB of trusted memory against 91 MB"},
		{Name: "hit-ratio", Headline: true, run: (*session).hitRatio,
			Summary: "hit ratio against memcached's, at the same -m"},
		{Name: YCSB, Remote: true, run: (*session).ycsb,
			Summary: "each mix of --skew, --reads and --value-size, in process or on --server"},
	}
}

// Options size a run. Start from DefaultOptions.
type Options struct {
	// Keys overrides each suite's number of keys, and so voids its target.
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
		Rounds: 7, Duration: 2 * time.Second, Warmup: 3 * time.Second,
		HitMemoryMB: headlineHitMemoryMB, HitPace: 100_000,
		Matrix: defaultMatrix(),
	}
}

// Run runs suites in order. On an error it returns the results so far as well.
func Run(ctx context.Context, suites []Suite, options Options) ([]report.Result, error) {
	s := &session{Options: options, results: []report.Result{}}
	for _, suite := range suites {
		if err := ctx.Err(); err != nil {
			return s.results, err
		}
		s.suite = suite.Name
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
	results  []report.Result
	profiles int
}

func (s *session) record(result report.Result) {
	result.Suite = s.suite
	s.results = append(s.results, result)
}
