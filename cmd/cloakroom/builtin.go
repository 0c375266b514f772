package main

import (
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"
)

// addBuiltInCommands adds cobra's help and completion now rather than at the start,
// so that they get an example, and refuse wrong usage as the others do.
func addBuiltInCommands(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	for _, command := range root.Commands() {
		switch command.Name() {
		case "help":
			command.Example = "  cloakroom help sql serve"
			command.Args = func(_ *cobra.Command, args []string) error {
				if _, rest, err := root.Find(args); err != nil || len(rest) > 0 {
					return usageErrorf("unknown command %q", strings.Join(args, " "))
				}
				return nil
			}
		case "completion":
			command.Args, command.Example = nil, "  cloakroom completion bash > cloakroom.bash"
			for _, shell := range command.Commands() {
				shell.Args, shell.Example = nil, "  cloakroom completion "+shell.Name()+" > cloakroom."+shell.Name()
			}
		}
	}
}

// addVersionFlag makes --version say what the version command does.
func addVersionFlag(root *cobra.Command) {
	info, _ := debug.ReadBuildInfo() // nil stands for an unknown version
	root.Version = versionOf(info).String()
	root.SetVersionTemplate("{{.Version}}\n")
	root.Flags().Bool("version", false, "print the version") // cobra's own would take -v, which is memcached's verbose
}
