package cachebench

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"runtime/pprof"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/progress"
	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/bench/workload"
)

// The positions in a list of sides. The peer may be absent.
const (
	ours = iota
	peer
)

var sideNames = [...]string{ours: "ours", peer: "peer"}

// contest is a timed comparison on one trace.
type contest struct {
	measure, peerName string
	unit              report.Unit // OpsPerSecond or Nanoseconds
	trace             workload.Trace
	sides             []workload.Runner
	inProcess         bool
	// afterWarmup, if set, runs just before the timed rounds.
	afterWarmup func() error
}

// race warms the sides up, then times them in turn, round after round.
func (s *session) race(ctx context.Context, c contest) (_ report.Result, err error) {
	bar := progress.Start(s.Progress, s.suite+": measuring", (1+s.Rounds)*len(c.sides))
	defer bar.Close()
	// The set-up's garbage goes now, so no collection lands in one side's round.
	debug.FreeOSMemory()
	defer debug.SetGCPercent(debug.SetGCPercent(-1))

	cursors := [...]*workload.Cursor{ours: c.trace.Cursor(), peer: c.trace.Cursor()}
	playRound := func(number int, duration time.Duration) (_ report.Round, err error) {
		var figures [len(sideNames)]float64
		for turn := range c.sides {
			// The sides take turns at going first, which cancels a steady drift.
			side := (turn + number) % len(c.sides)
			pprof.Do(ctx, pprof.Labels("side", sideNames[side]), func(ctx context.Context) {
				figures[side], err = c.time(ctx, side, cursors[side], duration)
			})
			if err != nil {
				return report.Round{}, fmt.Errorf("%s: %w", sideNames[side], err)
			}
			bar.Advance(1)
		}
		return report.Round{Ours: figures[ours], Peer: figures[peer]}, nil
	}

	if _, err := playRound(0, s.Warmup); err != nil {
		return report.Result{}, err
	}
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
		if rounds[number], err = playRound(number, s.Duration); err != nil {
			return report.Result{}, err
		}
	}
	return report.Summarize(c.measure, c.peerName, c.unit, rounds), nil
}

func (c contest) time(ctx context.Context, side int, requests *workload.Cursor, duration time.Duration) (float64, error) {
	tally, err := c.sides[side].Run(ctx, requests, workload.For(duration))
	if c.unit == report.Nanoseconds {
		return float64(time.Second) / tally.Rate(), err
	}
	return tally.Rate(), err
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
