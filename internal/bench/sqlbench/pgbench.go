package sqlbench

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/bench/sqlbench/rig"
	"github.com/cloakroom/cloakroom/internal/progress"
	"github.com/cloakroom/cloakroom/internal/sql/scratchpg"
)

var pgbenchSection = report.Section{
	Suite: "sql", Title: "Speed against direct PostgreSQL", Quantity: "throughput or latency",
	Method: "pgbench runs directly and through sql serve in alternating rounds, and a ratio is the median of the rounds' own. " +
		"Eight clients pick from 10,000 rows by Zipf's law.",
}

const (
	rows    = "10000"
	clients = 8
	schema  = `CREATE TABLE accounts (id int PRIMARY KEY, balance int NOT NULL, filler char(84));
		INSERT INTO accounts SELECT id, 0, '' FROM generate_series(1, ` + rows + `) id; ANALYZE accounts`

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

type servers struct {
	*rig.Rig
	gateway *rig.Role
}

func runPgbench(ctx context.Context, o Options) (results []report.Result, err error) {
	var s servers
	if s.Rig, err = rig.Start(ctx, o.Program); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, s.Stop()) }()
	if err := errors.Join(s.Exec(ctx, "postgres", schema), s.Setup(ctx, "postgres")); err != nil {
		return nil, err
	}
	if s.gateway, err = s.StartRole(ctx, "serve", s.Trusted(urlOf(s.Address))...); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, s.gateway.Stop()) }()
	bar := progress.Start(o.Progress, pgbenchSection.Suite, len(measures)*o.Rounds)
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
	if _, err := s.pgbench(ctx, s.gateway.Address, m, 1); err != nil { // warms the cache
		return result, err
	}
	rounds := make([]report.Round, o.Rounds)
	for i := range rounds {
		round := &rounds[i]
		if round.Peer, err = s.pgbench(ctx, s.Address, m, o.Seconds); err != nil {
			return result, err
		}
		if round.Ours, err = s.pgbench(ctx, s.gateway.Address, m, o.Seconds); err != nil {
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
	result.Suite = pgbenchSection.Suite
	return result, nil
}

func urlOf(address string) string { return rig.URL(rig.Superuser, address, "postgres") }

var throughput = regexp.MustCompile(`(?m)^tps = ([\d.]+)`)

// pgbench returns transactions a second. It fails if any statement does.
func (s *servers) pgbench(ctx context.Context, address string, m measure, seconds int) (float64, error) {
	program, err := scratchpg.Program("pgbench")
	if err != nil {
		return 0, err
	}
	command := s.Command(ctx, program, "--no-vacuum", "--file=-", "--protocol="+m.mode, "--client="+strconv.Itoa(m.clients),
		"--jobs="+strconv.Itoa(min(m.clients, 2)), "--time="+strconv.Itoa(seconds), urlOf(address))
	command.Stdin, command.SysProcAttr = strings.NewReader(m.script), scratchpg.ChildAttributes(syscall.SIGKILL)
	output, err := command.CombinedOutput()
	match := throughput.FindSubmatch(output)
	if err != nil || match == nil {
		return 0, errors.Join(fmt.Errorf("pgbench failed: %s", bytes.TrimSpace(output)), ctx.Err())
	}
	return strconv.ParseFloat(string(match[1]), 64)
}
