//go:build linux

package main

import "github.com/spf13/cobra"

func newBenchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure Cloakroom against the programs that it replaces",
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 {
				return usageErrorf("there is no benchmark named %q", args[0])
			}
			return cmd.Help()
		},
	}
	cmd.AddCommand(newBenchCacheCommand(), newBenchCacheCallerCommand(), newBenchSQLCommand(), newBenchFSCommand())
	return cmd
}
