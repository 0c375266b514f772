package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/cloakroom/cloakroom/internal/flagvalue"
	"github.com/cloakroom/cloakroom/internal/fs/portal"
	"github.com/cloakroom/cloakroom/internal/fs/store"
)

func newFSCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "fs",
		Short: "A file system on untrusted storage that detects every change and rollback",
		Example: `  cloakroom fs init s3://bucket/home --state ~/.cloakroom/home
  cloakroom fs mount /mnt/home --state ~/.cloakroom/home`,
	}
	command.AddCommand(newFSInitCommand(), newFSMountCommand(), newFSUnmountCommand(),
		newFSStatusCommand(), newFSCheckCommand(), newFSGCCommand())
	return command
}

// requireFSState adds --state. Cobra's own required flags would not exit with code 2.
func requireFSState(command *cobra.Command, state *string) *cobra.Command {
	command.Flags().Var(flagvalue.Text(state), "state", "the volume's trusted state, a private `folder` (required)")
	command.PreRunE = func(*cobra.Command, []string) error {
		if *state == "" {
			return usageErrorf("--state is required")
		}
		return nil
	}
	return command
}

func oneFSArgument(name string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) != 1 || args[0] == "" {
			return usageErrorf("expected one argument, %s", name)
		}
		return nil
	}
}

func newFSInitCommand() *cobra.Command {
	var state string
	return requireFSState(&cobra.Command{
		Use:   "init STORE --state DIR",
		Short: "Make a volume in a folder or at s3://bucket/prefix",
		Example: `  cloakroom fs init /srv/nas/home --state ~/.cloakroom/home
  AWS_REGION=eu-west-1 cloakroom fs init s3://bucket/home --state ~/.cloakroom/home`,
		Args: oneFSArgument("STORE"),
		RunE: func(c *cobra.Command, args []string) error {
			location, err := store.Locate(args[0])
			if err != nil {
				return usageError{err}
			}
			if err := portal.Init(c.Context(), state, location); err != nil {
				return err
			}
			_, err = fmt.Fprintf(c.OutOrStdout(), "Made a volume in %s.\nIts only key is in %s. Without that folder the volume cannot be read.\n", location, state)
			return err
		},
	}, &state)
}
