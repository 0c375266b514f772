package cachebench

import (
	"context"
	"errors"
	"fmt"

	"github.com/cloakroom/cloakroom/internal/bench/driver"
	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/bench/workload"
)

const (
	headlineConnections = 16
	pipelineDepth       = 32
)

var bulkLoad = driver.Options{Connections: 2, Depth: 128}

func (s *session) unpipelined(ctx context.Context) error {
	return s.socketHeadline(ctx, 1, report.Target{AtLeast: 1})
}

func (s *session) pipelined(ctx context.Context) error {
	return s.socketHeadline(ctx, pipelineDepth, report.Target{AtLeast: 2.5})
}

func (s *session) socketHeadline(ctx context.Context, depth int, target report.Target) error {
	data := s.dataset(socketKeys, headlineValueSize)
	return s.withServers(ctx, s.memoryMB(data, 0), func(addrs []string) error {
		if err := s.fillServers(ctx, addrs, data); err != nil {
			return err
		}
		result, err := s.raceServers(ctx, addrs, data, readMostly, driver.Options{Connections: headlineConnections, Depth: depth})
		if err != nil {
			return err
		}
		if data.Keys() == socketKeys {
			result.Judge(target)
		}
		s.record(result)
		return nil
	})
}

func (s *session) fillServers(ctx context.Context, addrs []string, data *workload.Dataset) error {
	return withoutEvictions(ctx, addrs, func() error {
		return withDrivers(ctx, addrs, data, bulkLoad, func(sides []workload.Runner) error {
			for side, server := range sides {
				if err := s.fill(ctx, sideNames[side], workload.SetAll(data.Keys()), server); err != nil {
					return err
				}
			}
			return nil
		})
	})
}

// raceServers measures the throughput of one or two servers that hold data.
func (s *session) raceServers(ctx context.Context, addrs []string, data *workload.Dataset, mix workload.Mix, shape driver.Options) (result report.Result, err error) {
	c := contest{
		measure: fmt.Sprintf("%d connections, depth %d, %s", shape.Connections, shape.Depth, describe(data, mix)),
		unit:    report.OpsPerSecond, traces: onBothSides(s.trace(data, mix)),
	}
	if len(addrs) > peer {
		c.peerName = s.peerName()
	}
	err = withoutEvictions(ctx, addrs, func() error {
		return withDrivers(ctx, addrs, data, shape, func(sides []workload.Runner) error {
			c.sides = sides
			result, err = s.race(ctx, c)
			return err
		})
	})
	return result, err
}

// withoutEvictions runs work, and fails if a server evicts meanwhile.
func withoutEvictions(ctx context.Context, addrs []string, work func() error) error {
	before, err := readStat(ctx, addrs, "evictions")
	if err != nil {
		return err
	}
	if err := work(); err != nil {
		return err
	}
	after, err := readStat(ctx, addrs, "evictions")
	for side := range after {
		err = errors.Join(err, checkNoEvictions(sideNames[side]+" at "+addrs[side], after[side]-before[side]))
	}
	return err
}
