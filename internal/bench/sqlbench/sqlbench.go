// Package sqlbench runs pgbench against a throwaway PostgreSQL server, directly and
// through `cloakroom sql serve`, in alternating rounds.
package sqlbench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/progress"
	"github.com/cloakroom/cloakroom/internal/bench/report"
)

// Suite names the results in a report.
const Suite = "sql"

// Options say how long to measure.
type Options struct {
	// Program is the cloakroom binary.
	Program string
	Rounds  int
	// Seconds is the length of a round. pgbench takes no fractions.
	Seconds  int
	Progress io.Writer
}

const (
	rows    = "10000"
	clients = 8

	pickRow     = `\set id random_zipfian(1, ` + rows + `, 1.1)` + "\n"
	pointRead   = pickRow + "SELECT balance FROM accounts WHERE id = :id;"
	clockedRead = pickRow + "SELECT balance, now() FROM accounts WHERE id = :id;"
	pointWrite  = pickRow + "UPDATE accounts SET balance = balance + 1 WHERE id = :id;"
)

type measure struct {
	name, script, mode string
	clients            int
	// atLeast is the target for throughput. Without one, latency is reported.
	atLeast float64
}

var measures = []measure{
	{"point reads, simple", pointRead, "simple", clients, 2.0},
	{"point reads, prepared", pointRead, "prepared", clients, 1.3},
	{"uncacheable reads, simple", clockedRead, "simple", clients, 0.7},
	{"uncacheable reads, prepared", clockedRead, "prepared", clients, 0.7},
	{"latency of a write, one client", pointWrite, "prepared", 1, 0},
}

// Run returns the results that it has, even with an error.
func Run(ctx context.Context, o Options) (results []report.Result, err error) {
	s, err := startServers(ctx, o.Program)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, s.stop()) }()
	bar := progress.Start(o.Progress, Suite, len(measures)*o.Rounds)
	defer bar.Close()
	for _, m := range measures {
		result, err := s.measure(ctx, m, o, bar)
		if err != nil {
			return results, fmt.Errorf("%s: %w", m.name, err)
		}
		results = append(results, result)
	}
	return results, nil
}

func (s *servers) measure(ctx context.Context, m measure, o Options, bar *progress.Bar) (result report.Result, err error) {
	if _, err := s.pgbench(ctx, s.gateway, m, 1); err != nil { // warms the cache
		return result, err
	}
	rounds := make([]report.Round, o.Rounds)
	for i := range rounds {
		round := &rounds[i]
		if round.Peer, err = s.pgbench(ctx, s.postgres.Address, m, o.Seconds); err != nil {
			return result, err
		}
		if round.Ours, err = s.pgbench(ctx, s.gateway, m, o.Seconds); err != nil {
			return result, err
		}
		if m.atLeast == 0 {
			round.Ours, round.Peer = float64(time.Second)/round.Ours, float64(time.Second)/round.Peer
		}
		bar.Advance(1)
	}
	if m.atLeast == 0 {
		result = report.Summarize(m.name, "direct", report.Nanoseconds, rounds)
		result.Details = []report.Detail{{Name: "added", Unit: report.Nanoseconds, Ours: result.Ours - result.Peer, OursOnly: true}}
	} else {
		result = report.Summarize(m.name, "direct", report.OpsPerSecond, rounds)
		result.Judge(report.Target{AtLeast: m.atLeast})
	}
	result.Suite = Suite
	return result, nil
}
