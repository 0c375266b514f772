//go:build linux

package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/cloakroom/cloakroom/internal/bench/cachebench"
	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/flagvalue"
)

func newBenchCacheCommand() *cobra.Command {
	options := cachebench.DefaultOptions()
	var output benchOutputs
	cmd := &cobra.Command{
		Use:   "cache [SUITE...]",
		Short: "Measure the cache's speed and hit ratio",
		Long:  benchCacheHelp(),
		Example: `  cloakroom bench cache
  cloakroom bench cache paper --report paper.html
  make -C libcloakroom bench && cloakroom bench cache local
  cloakroom bench cache get --keys 1000000 --cpuprofile get.pprof
  cloakroom bench cache --server 127.0.0.1:11211 --peer 127.0.0.1:11212 --reads 95`,
		Args: cobra.ArbitraryArgs,
		RunE: func(cmd *cobra.Command, names []string) error {
			suites, err := chooseSuites(names, options, cmd.Flags())
			if err != nil {
				return err
			}
			if err := checkBenchRanges(options); err != nil {
				return err
			}
			return runCacheBench(cmd, suites, options, output)
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&options.Server, "server", "", "measure the server at `ADDR`, a HOST:PORT or a socket's path; this stores items there")
	flags.StringVar(&options.Peer, "peer", "", "compare with the server at `ADDR`")
	flags.IntVar(&options.Keys, "keys", 0, "number of keys, except in hit-ratio, recovery, restart and the latency tables; the keys suite goes from a tenth to 5 times it (default 10 M in process, 1 M on servers)")
	flags.Var(flagvalue.WholeMegabytes(&options.MemoryMB), "memory", "`MB` for each cache, except in hit-ratio (default enough for every key)")
	flags.IntVar(&options.Rounds, "rounds", options.Rounds, "timed rounds for each side")
	flags.Var(flagvalue.Duration(&options.Duration), "duration", "length of a round")
	flags.Var(flagvalue.Duration(&options.Warmup), "warmup", "length of the untimed first round")
	flags.Uint64Var(&options.Seed, "seed", options.Seed, "seed of the request sequences")
	flags.Var(flagvalue.WholeMegabytes(&options.HitMemoryMB), "hit-memory", "hit-ratio: `MB` for each server")
	flags.IntVar(&options.HitPace, "hit-pace", options.HitPace, "hit-ratio: most gets a second")
	flags.StringVar(&options.Libcloakroom, "libcloakroom", options.Libcloakroom, "ring-c and pylibmc: the `folder` in which 'make bench' built the C libraries")
	flags.AddFlagSet(matrixFlags(&options.Matrix))
	output.addFlags(flags)
	flags.StringVar(&options.CPUProfile, "cpuprofile", "", "profile the timed in-process rounds into `FILE`, then FILE.2 and so on")
	return cmd
}

func matrixFlags(matrix *cachebench.Matrix) *pflag.FlagSet {
	flags := pflag.NewFlagSet(cachebench.YCSB, pflag.ContinueOnError)
	flags.SortFlags = false
	flags.Float64SliceVar(&matrix.Skews, "skew", matrix.Skews, "ycsb: Zipf `exponents`; 0 is uniform")
	flags.Lookup("skew").DefValue = strings.ReplaceAll(fmt.Sprint(matrix.Skews), " ", ",")
	flags.IntSliceVar(&matrix.ReadPercents, "reads", matrix.ReadPercents, "ycsb: `percentages` of gets")
	flags.IntSliceVar(&matrix.ValueSizes, "value-size", matrix.ValueSizes, "ycsb: value `sizes` in bytes")
	flags.IntVar(&matrix.Connections, "connections", matrix.Connections, "ycsb: connections to each server")
	flags.IntVar(&matrix.Depth, "depth", matrix.Depth, "ycsb: requests in flight on each connection")
	flags.Var(flagvalue.WholeMegabytes(&matrix.TrustedMB), "trusted-memory", "ycsb: `MB` of trusted memory in process (default the store's own)")
	return flags
}

func benchCacheHelp() string {
	var help strings.Builder
	help.WriteString(`Measure the cache and a peer in alternating rounds, and print the median of the
rounds' ratios. Every reply is checked. Run it on an otherwise idle machine.

Suites:
`)
	for _, suite := range cachebench.Suites() {
		fmt.Fprintf(&help, "  %-15s %s\n", suite.Name, suite.Summary)
	}
	fmt.Fprintf(&help, "  %-15s %s\n", cachebench.Paper, "the Aria paper's experiments: every suite from etc to tree")
	fmt.Fprintf(&help, "  %-15s %s\n", cachebench.Local, "callers on the same host, and warm restart: every suite from direct to restart")
	help.WriteString(`
With no SUITE those from tcp to hit-ratio run, which takes a few minutes, 6 GB of
memory and memcached on PATH. With --server and no SUITE, ycsb runs. The paper's
suites run in process, and take up to 10 minutes on two cores and 8 GB. The local
suites take under 2 minutes, and need memcached, pylibmc, the built C libraries
and 2 GB in $TMPDIR. Their ratios are speedups, so higher is better.

A missed target gives exit code 1. Targets apply at the default --keys and
--hit-memory only, and that of restart at the default --memory.`)
	return help.String()
}

func runCacheBench(cmd *cobra.Command, suites []cachebench.Suite, options cachebench.Options, output benchOutputs) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	options.ServeCommand = []string{self, "cache", "serve"}
	options.CallerCommand = []string{self, "bench", cacheCallerName}
	options.Progress = cmd.ErrOrStderr()

	page := report.Page{Title: "Cloakroom: the cache", Method: options.Method()}
	for _, suite := range suites {
		section := suite.Section
		section.Suite = suite.Name
		page.Sections = append(page.Sections, section)
	}
	return output.run(cmd.OutOrStdout(), page, func() ([]report.Result, error) {
		return cachebench.Run(cmd.Context(), suites, options)
	})
}
