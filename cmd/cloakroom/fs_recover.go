//go:build linux

package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/cloakroom/cloakroom/internal/flagvalue"
	"github.com/cloakroom/cloakroom/internal/fs/anchor"
	"github.com/cloakroom/cloakroom/internal/fs/portal"
	"github.com/cloakroom/cloakroom/internal/fs/repair"
	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
)

func newFSRecoverCommand() *cobra.Command {
	var state, receipt string
	var from volume.Source
	var size paritySize
	var asJSON bool
	command := &cobra.Command{
		Use:   "recover --state DIR",
		Short: "Rebuild a lost or outdated state folder from the key and the store",
		Example: `  cloakroom fs recover --state ~/.cloakroom/home --key /media/usb/volume.state --receipt 812-5f0c9a1e77d2b340-9c41e7
  cloakroom fs recover --state ~/.cloakroom/home     # a folder that still has its key`,
		RunE: func(c *cobra.Command, _ []string) error {
			show, done := showFSProgress(c.ErrOrStderr())
			result, err := portal.Recover(c.Context(), state, from, repair.Options{Resize: size.bytes, Progress: show})
			if done(); result == nil {
				return err
			}
			var text fsText
			text.recovered(result.Recovered)
			if err == nil || result.Objects > 0 || len(result.Damage) > 0 {
				text.repaired(result.Report)
			}
			return errors.Join(err, text.print(c.OutOrStdout(), result, asJSON))
		},
	}
	f := requireFSState(command, &state).Flags()
	f.SortFlags = false
	f.Var(flagvalue.Text(&from.KeyFile), "key", "your copy of volume.state, a `file`, unless the state folder has it")
	f.Var(flagvalue.Parsed(&receipt, func(text string) (_ string, err error) {
		from.Receipt, err = anchor.ParseReceipt(text)
		return text, err
	}), "receipt", "a `receipt` from 'fs status'; the store must be at least that new")
	f.Var(flagvalue.Parsed(&from.Location, store.Locate), "store", "where the `STORE` is, if it has moved")
	f.Var(&size, "parity", "parity of this size, if not of the size that it had; 0 for none")
	f.BoolVar(&asJSON, "json", false, "print JSON")
	return command
}

func (t *fsText) recovered(r volume.Recovered) {
	t.line("Recovered the volume at version %d.", r.Version)
	if r.Proven > 0 {
		t.line("The receipt proves that the store is at least as new as version %d.", r.Proven)
	} else {
		t.line("Without a receipt, recover cannot prove that this is the newest version: the store may have been rolled back.")
	}
	if r.Unreadable != "" {
		t.line("The object %s claims to be a newer root, but does not verify.", r.Unreadable)
	}
	if r.SetAside != "" {
		t.line("The folder's journal belongs to an earlier version and was not applied; it is kept as %s.", r.SetAside)
	}
}
