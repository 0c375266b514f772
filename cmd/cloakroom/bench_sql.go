package main

import (
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/bench/sqlbench"
	"github.com/cloakroom/cloakroom/internal/flagvalue"
)

const benchSQLMethod = `Run pgbench against a throwaway PostgreSQL server, directly and through sql serve
in alternating rounds, and give the median of the rounds' ratios. Eight clients
pick from 10,000 rows by Zipf's law. It needs PostgreSQL's server programs, and an
otherwise idle machine.`

func newBenchSQLCommand() *cobra.Command {
	options, duration := sqlbench.Options{Rounds: 5}, 2*time.Second
	var output benchOutputs
	command := &cobra.Command{
		Use:     "sql",
		Short:   "Measure the SQL cache against direct PostgreSQL",
		Long:    benchSQLMethod,
		Example: "  cloakroom bench sql\n  cloakroom bench sql --rounds 9 --duration 5s --json",
		RunE: func(c *cobra.Command, _ []string) (err error) {
			if duration < time.Second || duration%time.Second != 0 {
				return usageErrorf("--duration must be a whole number of seconds")
			}
			options.Seconds, options.Progress = int(duration/time.Second), c.ErrOrStderr()
			if options.Program, err = os.Executable(); err != nil {
				return err
			}
			page := report.Page{
				Title: "Cloakroom's SQL cache", Method: benchSQLMethod,
				Sections: []report.Section{{Suite: sqlbench.Suite, Title: "Against direct PostgreSQL", Quantity: "throughput or latency"}},
			}
			return output.run(c.OutOrStdout(), page, func() ([]report.Result, error) { return sqlbench.Run(c.Context(), options) })
		},
	}
	flags := command.Flags()
	flags.SortFlags = false
	flags.Var(flagvalue.InRange(&options.Rounds, 1, 1000), "rounds", "timed rounds for each side")
	flags.DurationVar(&duration, "duration", duration, "length of a round")
	output.addFlags(flags)
	return command
}
