//go:build linux

package main

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/bench/sqlbench"
	"github.com/cloakroom/cloakroom/internal/flagvalue"
)

func newBenchSQLCommand() *cobra.Command {
	options := sqlbench.DefaultOptions()
	duration := time.Duration(options.Seconds) * time.Second
	var output benchOutputs
	command := &cobra.Command{
		Use:   "sql [SUITE...]",
		Short: "Measure the SQL cache against direct PostgreSQL",
		Long:  benchSQLHelp(),
		Example: `  cloakroom bench sql --rounds 9 --duration 5s --json
  cloakroom bench sql ideal paper --report sql.html`,
		Args: cobra.ArbitraryArgs,
		RunE: func(c *cobra.Command, names []string) error {
			suites, err := chooseSQLSuites(names)
			switch {
			case err != nil:
				return err
			case duration < time.Second || duration%time.Second != 0:
				return usageErrorf("--duration must be a whole number of seconds")
			case !(options.Scale >= 0.001 && options.Scale <= 10):
				return usageErrorf("--scale must be from 0.001 to 10")
			}
			options.Seconds, options.Progress = int(duration/time.Second), c.ErrOrStderr()
			if c.Flags().Changed("rounds") {
				options.Trials = options.Rounds
			}
			if c.Flags().Changed("duration") {
				options.Window = duration
			}
			if options.Program, err = os.Executable(); err != nil {
				return err
			}
			page := report.Page{Title: "Cloakroom's SQL cache", Method: "Each suite starts its own servers on loopback, and states its method."}
			for _, suite := range suites {
				page.Sections = append(page.Sections, suite.Section)
			}
			return output.run(c.OutOrStdout(), page, func() ([]report.Result, error) { return sqlbench.Run(c.Context(), suites, options) })
		},
	}
	flags := command.Flags()
	flags.SortFlags = false
	flags.Var(flagvalue.InRange(&options.Rounds, 1, 1000), "rounds", "timed rounds for each side; if given, also an application's trials, otherwise 3")
	flags.Var(flagvalue.Duration(&duration), "duration", "length of a round; if given, also of a trial, otherwise 9s")
	flags.Float64Var(&options.Scale, "scale", options.Scale, "size of ideal, the applications and matching, as a `factor` of the full one")
	output.addFlags(flags)
	return command
}

func chooseSQLSuites(names []string) (chosen []sqlbench.Suite, err error) {
	all := sqlbench.Suites()
	if len(names) == 0 {
		return all[:1], nil
	}
	for _, name := range names {
		named := func(s sqlbench.Suite) bool { return s.Suite == name || s.Paper && name == sqlbench.Paper }
		if !slices.ContainsFunc(all, named) {
			return nil, usageErrorf("there is no suite named %q; --help lists them", name)
		}
		for _, suite := range all {
			if named(suite) && !slices.ContainsFunc(chosen, func(s sqlbench.Suite) bool { return s.Suite == suite.Suite }) {
				chosen = append(chosen, suite)
			}
		}
	}
	return chosen, nil
}

func benchSQLHelp() string {
	var help strings.Builder
	help.WriteString("Measure the SQL cache on a throwaway PostgreSQL server. It needs PostgreSQL's server\nprograms, and an otherwise idle machine.\n\nSuites:\n")
	for _, suite := range sqlbench.Suites() {
		fmt.Fprintf(&help, "  %-13s %s\n", suite.Suite, suite.Title)
	}
	fmt.Fprintf(&help, "  %-13s %s\n", sqlbench.Paper, "The clues paper's evaluation: every suite from bookstore to mappings")
	help.WriteString(`
With no SUITE the first runs, which takes two minutes. Each of the three applications
takes three to ten, with 6 GB of memory and 3 GB of disk. A missed target gives exit
code 1. The targets of ideal and the applications apply at --scale 1 only, and not
to fewer or shorter trials. The page that --report writes states each suite's method.`)
	return help.String()
}
