//go:build linux

package main

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cloakroom/cloakroom/internal/bench/fsbench"
	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/flagvalue"
)

func newBenchFSCommand() *cobra.Command {
	options := fsbench.DefaultOptions()
	var output benchOutputs
	cmd := &cobra.Command{
		Use:   "fs [SUITE...]",
		Short: "Measure the file system's speed and memory",
		Long:  benchFSHelp(),
		Example: `  cloakroom bench fs --report fs.html
  cloakroom bench fs untar sequential --dir /mnt/disk`,
		Args: cobra.ArbitraryArgs,
		RunE: func(cmd *cobra.Command, names []string) error {
			suites, err := chooseFSSuites(names)
			if err != nil {
				return err
			}
			if options.Binary, err = os.Executable(); err != nil {
				return err
			}
			options.Progress = cmd.ErrOrStderr()
			page := report.Page{
				Title:  "Cloakroom: the file system",
				Method: fmt.Sprintf("Medians of %d rounds, each on a fresh volume. The sides take turns.", options.Rounds),
			}
			for _, suite := range suites {
				page.Sections = append(page.Sections, suite.Section)
			}
			return output.run(cmd.OutOrStdout(), page, func() ([]report.Result, error) {
				return fsbench.Run(cmd.Context(), suites, options)
			})
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.Var(flagvalue.Text(&options.Dir), "dir", "put the stores in this `folder` (default the temporary one)")
	flags.Var(flagvalue.Text(&options.Source), "source", "the `folder` to untar (default Go's source tree)")
	flags.Var(flagvalue.Megabytes(&options.Size), "size", "size of the large file")
	flags.Var(flagvalue.InRange(&options.Files, 1, 100_000_000), "files", "files in the memory suite")
	flags.Var(flagvalue.InRange(&options.Rounds, 1, 1000), "rounds", "rounds for each side")
	output.addFlags(flags)
	return cmd
}

func chooseFSSuites(names []string) (chosen []fsbench.Suite, err error) {
	all := fsbench.Suites()
	if len(names) == 0 {
		return all, nil
	}
	for _, name := range names {
		i := slices.IndexFunc(all, func(s fsbench.Suite) bool { return s.Suite == name })
		if i < 0 {
			return nil, usageErrorf("there is no suite named %q", name)
		}
		chosen = append(chosen, all[i])
	}
	return chosen, nil
}

func benchFSHelp() string {
	var help strings.Builder
	help.WriteString("Measure real mounts in alternating rounds. Run it on an otherwise idle machine.\n\nSuites:\n")
	for _, suite := range fsbench.Suites() {
		fmt.Fprintf(&help, "  %-11s %s\n", suite.Suite, suite.Title)
	}
	help.WriteString(`
With no SUITE all run, which takes about fifteen minutes and needs tar, gocryptfs and
versitygw on PATH. A missed target gives exit code 1. Targets apply at the default
--source, --size and --files only.`)
	return help.String()
}
