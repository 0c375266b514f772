package cachebench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/caller"
	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/bench/workload"
)

const (
	largeValueSize = 5 << 10
	// tableMemoryMB is memcached's default.
	tableMemoryMB = 64
	leanClient    = "a blocking Go client"
)

type tableRow struct {
	operation caller.Operation
	valueSize int
}

var (
	smallGet  = tableRow{caller.Get, headlineValueSize}
	smallSet  = tableRow{caller.Set, headlineValueSize}
	tableRows = []tableRow{
		smallGet, {caller.Get, largeValueSize}, smallSet, {caller.Set, largeValueSize},
		{caller.Delete, headlineValueSize}, {caller.Increment, headlineValueSize},
	}
)

func (r tableRow) String() string {
	if r.operation == caller.Get || r.operation == caller.Set {
		return fmt.Sprintf("%s, %d B", r.operation, r.valueSize)
	}
	return string(r.operation)
}

// player is a caller that can be timed.
type player interface {
	Play(ctx context.Context, length time.Duration) (workload.Tally, error)
	Stop() error
}

// table is the protected-library paper's latency table, for one kind of caller.
type table struct {
	name, peerClient string
	way              caller.Way
	start            func(h host, side int, job caller.Job) (player, error)
	speedups         map[tableRow]float64 // the targets
}

func (s *session) goTable(ctx context.Context, way caller.Way, speedups map[tableRow]float64) error {
	return s.measureTable(ctx, table{
		name: string(way) + " from Go", peerClient: leanClient, way: way, speedups: speedups,
		start: func(_ host, _ int, job caller.Job) (player, error) { return caller.StartGo(ctx, s.CallerCommand, job) },
	})
}

func (s *session) directLatency(ctx context.Context) error {
	return s.goTable(ctx, caller.Direct, map[tableRow]float64{smallGet: 30, smallSet: 15})
}

func (s *session) ringLatency(ctx context.Context) error { return s.goTable(ctx, caller.Ring, nil) }

func (o Options) needsCProgram(context.Context) error {
	_, err := caller.FindBuilt(o.Libcloakroom, caller.CProgramFile)
	return err
}

func (s *session) cLatency(ctx context.Context) error {
	program, err := caller.FindBuilt(s.Libcloakroom, caller.CProgramFile)
	if err != nil {
		return err
	}
	return s.measureTable(ctx, table{
		name: "ring from C", peerClient: "libmemcached", way: caller.Ring, speedups: map[tableRow]float64{smallGet: 10},
		start: func(_ host, _ int, job caller.Job) (player, error) {
			c := &caller.CProgram{Path: program, Job: job}
			_, err := c.Play(ctx, 0)
			return c, err
		},
	})
}

func (o Options) needsPylibmc(ctx context.Context) error {
	_, err := caller.FindBuilt(o.Libcloakroom, caller.PreloadFile)
	return errors.Join(err, caller.CheckPylibmc(ctx))
}

func (s *session) pylibmcLatency(ctx context.Context) error {
	preload, err := caller.FindBuilt(s.Libcloakroom, caller.PreloadFile)
	if err != nil {
		return err
	}
	return s.measureTable(ctx, table{
		name: "preloaded pylibmc", peerClient: "plain pylibmc", way: caller.Socket, speedups: map[tableRow]float64{smallGet: 5, smallSet: 5},
		start: func(h host, side int, job caller.Job) (player, error) {
			if side == peer {
				return caller.StartPylibmc(ctx, "", job)
			}
			process, err := caller.StartPylibmc(ctx, preload, job)
			if err != nil {
				return nil, err
			}
			// A preload that fails falls back to the socket, and says nothing.
			if rings, err := readStat(ctx, h.sockets()[:peer], "ring_connections"); err != nil || rings[ours] == 0 {
				return nil, errors.Join(cmp.Or(err, fmt.Errorf("pylibmc took no ring with %s preloaded", preload)), process.Stop())
			}
			return process, nil
		},
	})
}

func (s *session) measureTable(ctx context.Context, t table) error {
	return s.withLocalServers(ctx, cmp.Or(s.MemoryMB, tableMemoryMB), func(h host) error {
		for _, row := range tableRows {
			rounds, err := s.timeRow(ctx, h, t, row)
			if err != nil {
				return fmt.Errorf("%v: %w", row, err)
			}
			result := report.SummarizeSpeedup(t.name+": "+row.String(), t.peerClient+" on "+s.peerName(), report.Nanoseconds, rounds)
			result.Point.Label, result.Details = row.String(), []report.Detail{fastestRound(rounds)}
			if speedup := t.speedups[row]; speedup != 0 && s.Keys == 0 {
				result.Judge(report.Target{AtLeast: speedup})
			}
			s.record(result)
		}
		return nil
	})
}

// fastestRound shows what the peer can do when it shares its client's core.
func fastestRound(rounds []report.Round) report.Detail {
	fastest := report.Detail{Name: "fastest round", Unit: report.Nanoseconds, Ours: rounds[0].Ours, Peer: rounds[0].Peer}
	for _, round := range rounds {
		fastest.Ours, fastest.Peer = min(fastest.Ours, round.Ours), min(fastest.Peer, round.Peer)
	}
	return fastest
}

func (s *session) timeRow(ctx context.Context, h host, t table, row tableRow) (_ []report.Round, err error) {
	// So few keys are warm at once, and a table has many rows.
	length := s.Duration / 2
	job := caller.Job{Operation: row.operation, Keys: caller.TableKeys, ValueSize: row.valueSize}
	var players [len(sideNames)]player
	for side := range players {
		if players[side], err = t.start(h, side, h.aim(job, side, t.way)); err != nil {
			return nil, err
		}
		defer func() { err = errors.Join(err, players[side].Stop()) }()
		if _, err := players[side].Play(ctx, min(s.Warmup, s.Duration)); err != nil {
			return nil, err
		}
	}
	return s.alternate(ctx, row.String(), s.Rounds, func(ctx context.Context, side int) (float64, error) {
		tally, err := players[side].Play(ctx, length)
		return float64(time.Second) / tally.Rate(), err
	})
}
