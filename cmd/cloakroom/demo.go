//go:build linux

package main

import (
	"log/slog"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/cloakroom/cloakroom/internal/demo"
)

func newDemoCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "demo",
		Short: "Attack a real cache and a real volume, and see each attack caught",
		Long: `Store data in a real cache and a real volume, show what the untrusted side sees, and
then tamper with it, roll it back and delete it. The demo needs no root, no FUSE and no
network, and removes its temporary folder. It exits with 1 if an attack goes unnoticed.`,
		Example: "  cloakroom demo",
		RunE: func(command *cobra.Command, _ []string) error {
			slog.SetDefault(slog.New(slog.DiscardHandler)) // the demo tells of each alarm itself
			signal.Ignore(syscall.SIGPIPE)                 // so that it cleans up after `| head` too
			return demo.Run(command.Context(), command.OutOrStdout())
		},
	}
}
