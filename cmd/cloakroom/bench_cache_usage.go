//go:build linux

package main

import (
	"slices"

	"github.com/spf13/pflag"

	"github.com/cloakroom/cloakroom/internal/bench/cachebench"
	"github.com/cloakroom/cloakroom/internal/bench/workload"
)

// chooseSuites resolves names, and refuses flags that those suites would ignore.
func chooseSuites(names []string, options cachebench.Options, flags *pflag.FlagSet) ([]cachebench.Suite, error) {
	all := cachebench.Suites()
	if len(names) == 0 && options.Server != "" {
		names = []string{cachebench.YCSB}
	}
	var chosen []cachebench.Suite
	for _, name := range names {
		found := false
		for _, suite := range all {
			if suite.Name == name || suite.Paper && name == cachebench.Paper || suite.Local && name == cachebench.Local {
				chosen, found = append(chosen, suite), true
			}
		}
		if !found {
			return nil, usageErrorf("there is no suite named %q; --help lists them", name)
		}
	}
	if len(names) == 0 {
		chosen = slices.DeleteFunc(all, func(suite cachebench.Suite) bool { return !suite.Headline })
	}

	for _, suite := range chosen {
		if !suite.Remote && (options.Server != "" || options.Peer != "") {
			return nil, usageErrorf("the %s suite takes neither --server nor --peer", suite.Name)
		}
	}
	if slices.Contains(names, cachebench.YCSB) {
		if options.Server == "" && options.Peer != "" {
			return nil, usageErrorf("in the %s suite, --peer needs --server", cachebench.YCSB)
		}
		return chosen, nil
	}
	var err error
	matrixFlags(new(cachebench.Matrix)).VisitAll(func(flag *pflag.Flag) {
		if flags.Changed(flag.Name) {
			err = usageErrorf("--%s applies only to the %s suite", flag.Name, cachebench.YCSB)
		}
	})
	return chosen, err
}

func checkBenchRanges(options cachebench.Options) error {
	const (
		maxMB   = 1 << 24
		maxSkew = 4
	)
	matrix := options.Matrix
	for _, limit := range []struct {
		flag      string
		values    []int
		low, high int
	}{
		{"keys", []int{options.Keys}, 0, workload.MaxKeys},
		{"memory", []int{options.MemoryMB}, 0, maxMB},
		{"rounds", []int{options.Rounds}, 1, 10_000},
		{"hit-memory", []int{options.HitMemoryMB}, 2, 16_384},
		{"hit-pace", []int{options.HitPace}, 1, 1_000_000_000},
		{"reads", matrix.ReadPercents, 0, 100},
		{"value-size", matrix.ValueSizes, 1, workload.MaxValueSize},
		{"connections", []int{matrix.Connections}, 1, 10_000},
		{"depth", []int{matrix.Depth}, 1, 4096},
		{"trusted-memory", []int{matrix.TrustedMB}, 0, maxMB},
	} {
		for _, value := range limit.values {
			if value < limit.low || value > limit.high {
				return usageErrorf("--%s must be from %d to %d", limit.flag, limit.low, limit.high)
			}
		}
	}
	for _, skew := range matrix.Skews {
		if inRange := skew >= 0 && skew <= maxSkew; !inRange {
			return usageErrorf("--skew must be from 0 to %d", maxSkew)
		}
	}
	if options.Duration <= 0 || options.Warmup < 0 {
		return usageErrorf("--duration must be positive, and --warmup cannot be negative")
	}
	return nil
}
