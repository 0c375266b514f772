package cachebench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/caller"
	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/bench/workload"
	"github.com/cloakroom/cloakroom/internal/cache/direct"
)

const (
	lockedKillsPerRound = 4
	// killsPerLockedKill ends a search for kills that leave the lock held.
	killsPerLockedKill = 25
	victimLifetime     = 5 * time.Millisecond
	// victimKeys are so few that the survivor soon needs whichever lock is held.
	victimKeys = 8
)

func (s *session) recovery(ctx context.Context) error {
	return s.withLocalServers(ctx, cmp.Or(s.MemoryMB, tableMemoryMB), func(h host) error {
		all, locked, err := s.killCallers(ctx, h)
		if err != nil {
			return err
		}
		peerName := "killing a client of " + s.peerName()
		median := report.SummarizeSpeedup(fmt.Sprintf("wait after a kill, median of the %d that left a lock held", len(locked)),
			peerName, report.Milliseconds, locked)
		median.Point.Label = "median"
		s.record(median)

		worst := report.SummarizeSpeedup(fmt.Sprintf("wait after a kill, worst of all %d", len(all)),
			peerName, report.Milliseconds, []report.Round{worstOf(all)})
		worst.Point.Label = "worst"
		if s.Keys == 0 {
			worst.Judge(report.Target{WithinMS: 100})
		}
		s.record(worst)
		return nil
	})
}

// killCallers goes on until enough kills have left a lock to be recovered. The
// others say nothing about recovery.
func (s *session) killCallers(ctx context.Context, h host) (all, locked []report.Round, err error) {
	witness, err := direct.Attach(h.localSocket())
	if err != nil {
		return nil, nil, err
	}
	defer func() { err = errors.Join(err, witness.Close()) }()
	wanted := lockedKillsPerRound * s.Rounds
	bar := s.startBar("killing callers", wanted)
	defer bar.Close()

	job := caller.Job{Operation: caller.Set, Keys: victimKeys, ValueSize: largeValueSize}
	for recovered := uint64(0); len(locked) < wanted; {
		if len(all) == killsPerLockedKill*wanted {
			return nil, nil, fmt.Errorf("only %d of %d kills left a lock held", len(locked), len(all))
		}
		round, err := takeTurns(ctx, len(sideNames), len(all), func(ctx context.Context, side int) (float64, error) {
			return s.surviveKill(ctx, h.aim(job, side, caller.Direct))
		})
		if err != nil {
			return nil, nil, err
		}
		all = append(all, round)

		witness.Guard.Enter()
		stats, err := witness.Store.Stats()
		witness.Guard.Leave()
		if err != nil {
			return nil, nil, err
		}
		if stats.Recoveries > recovered {
			recovered, locked = stats.Recoveries, append(locked, round)
			bar.Advance(1)
		}
	}
	return all, locked, nil
}

// surviveKill reads the keys that a victim writes, and returns in milliseconds
// the longest get from the kill until each key has been read after the death.
func (s *session) surviveKill(ctx context.Context, job caller.Job) (_ float64, err error) {
	survivor, err := caller.Dial(ctx, job.Way, job.Path, workload.NewDataset(job.Keys, job.ValueSize))
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, survivor.Close()) }()
	victim, err := caller.StartGo(ctx, s.CallerCommand, job)
	if err != nil {
		return 0, err
	}
	if err := victim.Begin(time.Hour); err != nil {
		return 0, errors.Join(err, victim.Stop())
	}
	var killed atomic.Bool
	death := make(chan error, 1)
	time.AfterFunc(victimLifetime, func() {
		killed.Store(true)
		death <- victim.Stop()
	})
	defer func() { err = errors.Join(err, <-death) }()

	var longest time.Duration
	for dead := false; !dead; {
		dead = len(death) > 0
		for key := range workload.Key(job.Keys) {
			start := time.Now()
			if err := survivor.Get(key); err != nil {
				return 0, err
			}
			if killed.Load() {
				longest = max(longest, time.Since(start))
			}
		}
	}
	return milliseconds(longest), nil
}

func worstOf(rounds []report.Round) (worst report.Round) {
	for _, round := range rounds {
		worst = report.Round{Ours: max(worst.Ours, round.Ours), Peer: max(worst.Peer, round.Peer)}
	}
	return worst
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }
