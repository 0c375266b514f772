//go:build !linux

package main

import (
	"fmt"

	"github.com/spf13/cobra"
)

// platformCommands stand in for those that need Linux, so that the refusal names the cause.
func platformCommands() (commands []*cobra.Command) {
	for _, name := range []string{"cache", "fs", "bench", "demo"} {
		commands = append(commands, &cobra.Command{
			Use:                name,
			Short:              "Needs Linux",
			Args:               cobra.ArbitraryArgs,
			DisableFlagParsing: true,
			RunE: func(*cobra.Command, []string) error {
				return fmt.Errorf("'cloakroom %s' needs Linux; this build has only 'cloakroom sql'", name)
			},
		})
	}
	return commands
}
