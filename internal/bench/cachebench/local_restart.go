package cachebench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/caller"
	"github.com/cloakroom/cloakroom/internal/bench/child"
	"github.com/cloakroom/cloakroom/internal/bench/driver"
	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/bench/workload"
)

const (
	restartMemoryMB = 1024
	// restartValueSize fills that in seconds.
	restartValueSize = 1024
	// saveAndExit is the signal on which both servers keep their items.
	saveAndExit = syscall.SIGUSR1
)

// restartable is one side's server, which keeps its items in a file.
type restartable struct {
	host
	side  int
	flags []string
	data  *workload.Dataset

	// These describe what was saved.
	items   uint64
	newest  workload.Key
	savedAt time.Time
}

func (s *session) restart(ctx context.Context) error {
	memoryMB := cmp.Or(s.MemoryMB, restartMemoryMB)
	return s.withHost(memoryMB, func(h host) error {
		data := workload.NewDataset(workload.MaxKeys, restartValueSize)
		servers := [...]restartable{
			ours: {host: h, side: ours, data: data, flags: []string{"--arena", h.path("arena"), "--state", h.path("state")}},
			peer: {host: h, side: peer, data: data, flags: []string{"-e", h.path("memory")}},
		}
		stops, err := s.alternate(ctx, "filling and stopping", 1, func(ctx context.Context, side int) (float64, error) {
			return servers[side].fillAndStop(ctx, memoryMB)
		})
		if err != nil {
			return err
		}
		// A restart takes far longer than other rounds.
		starts, err := s.alternate(ctx, "restarting", (s.Rounds+2)/3, func(ctx context.Context, side int) (float64, error) {
			return servers[side].timeFirstHit(ctx)
		})
		if err != nil {
			return err
		}

		peerName, slowest := s.peerName()+" -e", worstOf(starts)
		start := report.SummarizeSpeedup(fmt.Sprintf("start to first hit, %d MB full of %d B values", memoryMB, restartValueSize), peerName, report.Milliseconds, starts)
		start.Point.Label = "start to first hit"
		start.Details = []report.Detail{
			{Name: "slowest", Unit: report.Milliseconds, Ours: slowest.Ours, Peer: slowest.Peer},
			{Name: "items", Ours: float64(servers[ours].items), Peer: float64(servers[peer].items)},
		}
		if memoryMB == restartMemoryMB {
			start.Judge(report.Target{WithinMS: 1000})
		}
		s.record(start)
		stop := report.SummarizeSpeedup(fmt.Sprintf("stop, just after filling %d MB", memoryMB), peerName, report.Milliseconds, stops)
		stop.Point.Label = "stop"
		s.record(stop)
		return nil
	})
}

// fillAndStop returns the milliseconds that the stop took.
func (r *restartable) fillAndStop(ctx context.Context, memoryMB int) (float64, error) {
	server, err := r.start(ctx, r.side, r.flags...)
	if err != nil {
		return 0, err
	}
	// A step is far less than the cache holds, so its last key is not evicted.
	if err := r.fillUntilEviction(ctx, server, min(memoryMB*megabyte/itemSize(restartValueSize)/32, fillStep)); err != nil {
		return 0, errors.Join(err, server.Stop())
	}
	start := time.Now()
	err = r.save(ctx, server)
	return milliseconds(r.savedAt.Sub(start)), err
}

func (r *restartable) save(ctx context.Context, server *child.Server) error {
	err := server.Shutdown(ctx, saveAndExit)
	r.savedAt = time.Now()
	return err
}

func (r *restartable) fillUntilEviction(ctx context.Context, server *child.Server, step int) error {
	return withDrivers(ctx, []string{server.Addr}, r.data, bulkLoad, func(loaders []workload.Runner) error {
		for first := workload.Key(0); ; first += workload.Key(step) {
			if _, err := loaders[0].Run(ctx, workload.SetRange(first, step).Cursor(), workload.Count(step)); err != nil {
				return err
			}
			stats, err := driver.Stats(ctx, server.Addr)
			if err != nil || stats["evictions"] > 0 {
				r.items, r.newest = stats["curr_items"], first+workload.Key(step-1)
				return err
			}
		}
	})
}

// timeFirstHit returns milliseconds, and leaves the server saved again.
func (r *restartable) timeFirstHit(ctx context.Context) (_ float64, err error) {
	if r.side == peer {
		// Memcached starts empty within the second in which it stopped.
		time.Sleep(time.Until(r.savedAt.Truncate(time.Second).Add(time.Second)))
	}
	start := time.Now()
	server, err := r.start(ctx, r.side, r.flags...)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, r.save(ctx, server)) }()
	client, err := caller.Dial(ctx, caller.Socket, server.Addr, r.data)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, client.Close()) }()
	if err := client.Get(r.newest); err != nil {
		return 0, fmt.Errorf("the first get after a restart: %w", err)
	}
	elapsed := time.Since(start)

	items, err := readStat(ctx, []string{server.Addr}, "curr_items")
	if err == nil && items[0] != r.items {
		err = fmt.Errorf("%d items were saved, and %d came back", r.items, items[0])
	}
	return milliseconds(elapsed), err
}
