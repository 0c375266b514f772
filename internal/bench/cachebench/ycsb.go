package cachebench

import (
	"context"
	"slices"

	"github.com/cloakroom/cloakroom/internal/bench/driver"
	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/bench/workload"
)

var ycsbValueSizes = []int{16, 128, 512}

// Matrix shapes the YCSB suite, which measures every combination of its lists.
type Matrix struct {
	Skews        []float64
	ReadPercents []int
	ValueSizes   []int
	// Connections and Depth apply to servers.
	Connections, Depth int
	// TrustedMB applies in process. Zero is the store's default.
	TrustedMB int
}

func defaultMatrix() Matrix {
	return Matrix{
		Skews:        []float64{ycsbSkew, workload.Uniform},
		ReadPercents: []int{50, 95, 100},
		ValueSizes:   slices.Clone(ycsbValueSizes),
		Connections:  headlineConnections,
		Depth:        1,
	}
}

func (s *session) ycsb(ctx context.Context) error {
	measure := s.ycsbInProcess
	if s.Server != "" {
		measure = s.ycsbOnServers
	}
	for _, valueSize := range s.Matrix.ValueSizes {
		if err := measure(ctx, valueSize); err != nil {
			return err
		}
	}
	return nil
}

func (s *session) ycsbInProcess(ctx context.Context, valueSize int) error {
	data := s.dataset(inProcessKeys, valueSize)
	return s.withStores(ctx, variant{name: "the store", data: data, trustedMB: s.Matrix.TrustedMB}, func(local entrant) error {
		return s.recordEachMix(func(mix workload.Mix) (report.Result, error) {
			return s.race(ctx, contest{
				measure: "in process, " + describe(data, mix),
				unit:    report.OpsPerSecond, traces: onBothSides(s.trace(data, mix)), inProcess: true,
				sides: []workload.Runner{local.runner},
			})
		})
	})
}

func (s *session) ycsbOnServers(ctx context.Context, valueSize int) error {
	data := s.dataset(socketKeys, valueSize)
	addrs := []string{s.Server}
	if s.Peer != "" {
		addrs = append(addrs, s.Peer)
	}
	if err := s.fillServers(ctx, addrs, data); err != nil {
		return err
	}
	shape := driver.Options{Connections: s.Matrix.Connections, Depth: s.Matrix.Depth}
	return s.recordEachMix(func(mix workload.Mix) (report.Result, error) {
		return s.raceServers(ctx, addrs, data, mix, shape)
	})
}

func (s *session) recordEachMix(measure func(workload.Mix) (report.Result, error)) error {
	for _, skew := range s.Matrix.Skews {
		for _, readPercent := range s.Matrix.ReadPercents {
			result, err := measure(workload.Mix{Skew: skew, ReadPercent: readPercent})
			if err != nil {
				return err
			}
			s.record(result)
		}
	}
	return nil
}
