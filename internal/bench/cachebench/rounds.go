package cachebench

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"runtime/pprof"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/bench/workload"
)

// The positions in a list of sides. The peer may be absent.
const (
	ours = iota
	peer
)

var sideNames = [...]string{ours: "ours", peer: "peer"}

// contest is a timed comparison of one side or two.
type contest struct {
	measure, peerName string
	unit              report.Unit // OpsPerSecond or Nanoseconds
	traces            [len(sideNames)]workload.Trace
	sides             []workload.Runner
	inProcess         bool
	// roundOps, if set, ends each round and the warm-up by count instead of by time.
	roundOps int
	// afterWarmup, if set, runs just before the timed rounds.
	afterWarmup func() error
}

func onBothSides(trace workload.Trace) [len(sideNames)]workload.Trace {
	return [...]workload.Trace{ours: trace, peer: trace}
}

// race warms the sides up, then times them in turn, round after round.
func (s *session) race(ctx context.Context, c contest) (_ report.Result, err error) {
	bar := s.startBar("measuring", 1+s.Rounds)
	defer bar.Close()
	// The set-up's garbage goes now, so no collection lands in one side's round.
	debug.FreeOSMemory()
	defer debug.SetGCPercent(debug.SetGCPercent(-1))

	cursors := []*workload.Cursor{ours: c.traces[ours].Cursor(), peer: c.traces[peer].Cursor()}
	if err := c.warmUp(ctx, cursors, s.Warmup); err != nil {
		return report.Result{}, err
	}
	bar.Advance(1)
	if c.afterWarmup != nil {
		if err := c.afterWarmup(); err != nil {
			return report.Result{}, err
		}
	}
	if c.inProcess && s.CPUProfile != "" {
		file, startErr := s.startProfile()
		if startErr != nil {
			return report.Result{}, startErr
		}
		defer func() {
			pprof.StopCPUProfile()
			err = errors.Join(err, file.Close())
		}()
	}
	rounds := make([]report.Round, s.Rounds)
	for number := range rounds {
		if rounds[number], err = c.playRound(ctx, cursors, number, s.Duration); err != nil {
			return report.Result{}, err
		}
		bar.Advance(1)
	}
	return report.Summarize(c.measure, c.peerName, c.unit, rounds), nil
}

// warmUp gives in-process sides a core each. A server and its driver need more.
func (c contest) warmUp(ctx context.Context, cursors []*workload.Cursor, duration time.Duration) error {
	if !c.inProcess {
		_, err := c.playRound(ctx, cursors, 0, duration)
		return err
	}
	return inParallel(ctx, len(c.sides), func(ctx context.Context, side int) error {
		if _, err := c.time(ctx, side, cursors[side], duration); err != nil {
			return fmt.Errorf("%s: %w", sideNames[side], err)
		}
		return nil
	})
}

func (c contest) playRound(ctx context.Context, cursors []*workload.Cursor, number int, duration time.Duration) (report.Round, error) {
	return takeTurns(ctx, len(c.sides), number, func(ctx context.Context, side int) (float64, error) {
		return c.time(ctx, side, cursors[side], duration)
	})
}

// takeTurns plays the round of the given number.
func takeTurns(ctx context.Context, sides, number int, measure func(ctx context.Context, side int) (float64, error)) (_ report.Round, err error) {
	var figures [len(sideNames)]float64
	for turn := range sides {
		// The sides take turns at going first, which cancels a steady drift.
		side := (turn + number) % sides
		pprof.Do(ctx, pprof.Labels("side", sideNames[side]), func(ctx context.Context) {
			figures[side], err = measure(ctx, side)
		})
		if err != nil {
			return report.Round{}, fmt.Errorf("%s: %w", sideNames[side], err)
		}
	}
	return report.Round{Ours: figures[ours], Peer: figures[peer]}, nil
}

func (c contest) time(ctx context.Context, side int, requests *workload.Cursor, duration time.Duration) (float64, error) {
	limit := workload.For(duration)
	if c.roundOps > 0 {
		limit = workload.Count(c.roundOps)
	}
	tally, err := c.sides[side].Run(ctx, requests, limit)
	if err != nil {
		return 0, err
	}
	if c.unit == report.Nanoseconds {
		return float64(time.Second) / tally.Rate(), nil
	}
	return tally.Rate(), nil
}

func (s *session) startProfile() (*os.File, error) {
	name := s.CPUProfile
	if s.profiles++; s.profiles > 1 {
		name = fmt.Sprintf("%s.%d", name, s.profiles)
	}
	file, err := os.Create(name)
	if err != nil {
		return nil, err
	}
	if err := pprof.StartCPUProfile(file); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}
