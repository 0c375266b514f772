//go:build linux

package main

import (
	"fmt"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/cloakroom/cloakroom/internal/flagvalue"
	"github.com/cloakroom/cloakroom/internal/fs/parity"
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
	command.AddCommand(newFSInitCommand(), newFSMountCommand(), newFSUnmountCommand(), newFSServeCommand(),
		newFSStatusCommand(), newFSCheckCommand(), newFSAuditCommand(), newFSGCCommand(), newFSRepairCommand(), newFSRecoverCommand())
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

func oneArgument(name string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) != 1 || args[0] == "" {
			return usageErrorf("expected one argument, %s", name)
		}
		return nil
	}
}

func newFSInitCommand() *cobra.Command {
	var state string
	size := paritySize{new(int64(parity.DefaultSize))}
	command := requireFSState(&cobra.Command{
		Use:   "init STORE --state DIR",
		Short: "Make a volume in a folder or at s3://bucket/prefix",
		Example: `  cloakroom fs init /srv/nas/home --state ~/.cloakroom/home
  AWS_REGION=eu-west-1 cloakroom fs init s3://bucket/home --state ~/.cloakroom/home`,
		Args: oneArgument("STORE"),
		RunE: func(c *cobra.Command, args []string) error {
			location, err := store.Locate(args[0])
			if err != nil {
				return usageError{err}
			}
			if err := portal.Init(c.Context(), state, location, *size.bytes); err != nil {
				return err
			}
			_, err = fmt.Fprintf(c.OutOrStdout(), fsInitAdvice, location, state, filepath.Join(state, "volume.state"))
			return err
		},
	}, &state)
	command.Flags().Var(&size, "parity", "parity to keep in the state folder, which rebuilds a loss of half its size; 0 for none")
	return command
}

const fsInitAdvice = `Made a volume in %s.
Its only key is in %s. Back up %s now, away from the store:
it never changes, and without it the volume cannot be read. From that file and the
store, 'cloakroom fs recover' rebuilds the rest. Note the receipt that 'cloakroom fs
status' prints now and then, too: it proves to a recovery that the store is not older.
`
