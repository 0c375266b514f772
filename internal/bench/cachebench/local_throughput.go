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

const callerProcesses = 2

func (s *session) directThroughput(ctx context.Context) error {
	for _, valueSize := range []int{headlineValueSize, largeValueSize} {
		// As in the paper, the values of either size add up to the same.
		keys := max(cmp.Or(s.Keys, socketKeys)*headlineValueSize/valueSize, 1)
		data := workload.NewDataset(keys, valueSize)
		if err := s.withLocalServers(ctx, s.memoryMB(data, 0), func(h host) error { return s.raceMixes(ctx, h, data) }); err != nil {
			return err
		}
	}
	return nil
}

func (s *session) raceMixes(ctx context.Context, h host, data *workload.Dataset) error {
	if err := s.fillServers(ctx, h.sockets(), data); err != nil {
		return err
	}
	for _, reads := range []int{95, 50} {
		mix := workload.Mix{Skew: ycsbSkew, ReadPercent: reads}
		var rounds []report.Round
		err := withoutEvictions(ctx, h.sockets(), func() (err error) {
			rounds, err = s.raceProcesses(ctx, h, data, mix)
			return err
		})
		if err != nil {
			return err
		}
		result := report.Summarize(fmt.Sprintf("%d direct processes, %s", callerProcesses, describe(data, mix)),
			fmt.Sprintf("%d processes, each %s on %s", callerProcesses, leanClient, s.peerName()), report.OpsPerSecond, rounds)
		result.Point = report.Point{Label: fmt.Sprintf("%d B", data.ValueSize()), Series: fmt.Sprintf("%d%% gets", reads)}
		if data.Keys() == socketKeys && data.ValueSize() == headlineValueSize {
			result.Judge(report.Target{AtLeast: 10})
		}
		s.record(result)
	}
	return nil
}

func (s *session) raceProcesses(ctx context.Context, h host, data *workload.Dataset, mix workload.Mix) (_ []report.Round, err error) {
	job := caller.Job{Operation: caller.Mixed, Keys: data.Keys(), ValueSize: data.ValueSize(), Mix: mix, TraceLength: s.traceLength(data)}
	var teams [len(sideNames)][]*caller.Process
	for side := range teams {
		for member := range uint64(callerProcesses) {
			job.Seed = s.Seed + member
			process, startErr := caller.StartGo(ctx, s.CallerCommand, h.aim(job, side, caller.Direct))
			if startErr != nil {
				return nil, startErr
			}
			defer func() { err = errors.Join(err, process.Stop()) }()
			teams[side] = append(teams[side], process)
		}
		if _, err := jointRate(ctx, teams[side], s.Warmup); err != nil {
			return nil, err
		}
	}
	return s.alternate(ctx, describe(data, mix), s.Rounds, func(ctx context.Context, side int) (float64, error) {
		return jointRate(ctx, teams[side], s.Duration)
	})
}

// jointRate goes by one clock, so that processes which do not overlap gain nothing.
func jointRate(ctx context.Context, team []*caller.Process, length time.Duration) (float64, error) {
	start, calls := time.Now(), 0
	for _, process := range team {
		if err := process.Begin(length); err != nil {
			return 0, err
		}
	}
	for _, process := range team {
		tally, err := process.Await(ctx)
		if err != nil {
			return 0, err
		}
		calls += tally.Ops
	}
	return float64(calls) / time.Since(start).Seconds(), nil
}
