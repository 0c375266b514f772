// Cloakroom keeps data on memory, caches and storage that are not trusted.
package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/cloakroom/cloakroom/internal/daemon"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

const (
	exitDone = iota
	exitFailed
	exitUsage
	exitTampered
)

var logLevel slog.LevelVar

func main() {
	abortOnCrash()
	slog.SetDefault(slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: &logLevel})))
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	root := newRootCommand()
	if filepath.Base(os.Args[0]) == "memcached" {
		root.SetArgs(append([]string{"cache", "serve"}, os.Args[1:]...))
	}
	command, err := root.ExecuteContextC(ctx)
	stop()
	if child, ok := errors.AsType[daemon.ChildError](err); ok {
		os.Exit(child.ExitCode)
	}
	code := exitCode(err)
	if err != nil {
		fmt.Fprintf(os.Stderr, "cloakroom: %v\n", err)
	}
	if code == exitUsage {
		fmt.Fprintf(os.Stderr, "Run '%s --help' for usage.\n", command.CommandPath())
	}
	os.Exit(code)
}

func exitCode(err error) int {
	switch {
	case err == nil:
		return exitDone
	case errors.Is(err, integrity.ErrTampered):
		return exitTampered
	case errors.As(err, new(usageError)):
		return exitUsage
	default:
		return exitFailed
	}
}

type usageError struct{ error }

func usageErrorf(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "cloakroom",
		Short: "Keep data on memory, caches and storage that you do not trust",
		Example: `  cloakroom cache serve -m 1024
  cloakroom sql serve --database postgres://postgres@db/shop --state ./state
  cloakroom fs mount /mnt/home --state ~/.cloakroom/home`,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetFlagErrorFunc(func(_ *cobra.Command, err error) error { return usageError{err} })
	root.AddCommand(newSQLCommand(), newVersionCommand())
	root.AddCommand(platformCommands()...)
	addBuiltInCommands(root)
	addVersionFlag(root)
	refuseStrayArguments(root)
	return root
}

// refuseStrayArguments makes them wrong usage. Left alone, cobra would answer a
// mistyped command with help and exit code 0.
func refuseStrayArguments(command *cobra.Command) {
	kind := "unexpected argument"
	if command.HasSubCommands() {
		kind = "unknown command"
		command.RunE = func(c *cobra.Command, _ []string) error { return c.Help() }
	}
	if command.Args == nil {
		command.Args = func(c *cobra.Command, args []string) error {
			if len(args) > 0 {
				return usageErrorf("%s %q%s", kind, args[0], suggestion(c, args[0]))
			}
			return nil
		}
	}
	for _, child := range command.Commands() {
		refuseStrayArguments(child)
	}
}

func suggestion(command *cobra.Command, typed string) string {
	command.SuggestionsMinimumDistance = 2
	if near := command.SuggestionsFor(typed); len(near) > 0 {
		return fmt.Sprintf("; did you mean %s?", strings.Join(near, " or "))
	}
	return ""
}
