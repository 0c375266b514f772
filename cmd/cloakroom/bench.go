//go:build linux

package main

import "github.com/spf13/cobra"

func newBenchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "bench",
		Short:   "Measure Cloakroom against the programs that it replaces",
		Example: "  cloakroom bench cache --report cache.html",
	}
	cmd.AddCommand(newBenchCacheCommand(), newBenchCacheCallerCommand(), newBenchSQLCommand(), newBenchFSCommand())
	return cmd
}
