//go:build linux

package main

import (
	"encoding/json"

	"github.com/spf13/cobra"

	"github.com/cloakroom/cloakroom/internal/bench/caller"
)

const cacheCallerName = "cache-caller"

func newBenchCacheCallerCommand() *cobra.Command {
	return &cobra.Command{
		Use:    cacheCallerName + " JOB",
		Short:  "Be one of the client processes that `bench cache local` starts",
		Hidden: true,
		Args:   oneArgument("JOB"),
		RunE: func(cmd *cobra.Command, args []string) error {
			var job caller.Job
			if err := json.Unmarshal([]byte(args[0]), &job); err != nil {
				return usageError{err}
			}
			return caller.Work(cmd.Context(), job, cmd.InOrStdin(), cmd.OutOrStdout())
		},
	}
}
