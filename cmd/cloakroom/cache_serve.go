//go:build linux

package main

import (
	"fmt"
	"log/slog"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cloakroom/cloakroom/internal/cache/protocol"
	"github.com/cloakroom/cloakroom/internal/cache/serveflags"
	"github.com/cloakroom/cloakroom/internal/cache/service"
	"github.com/cloakroom/cloakroom/internal/daemon"
)

func newCacheServeCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "serve",
		Short: "Serve memcached's text, meta and binary protocols",
		Long: `Serve memcached's text, meta and binary protocols.

Of memcached's other flags and -o options, those that only tune it are ignored
with a notice, and the rest are refused with a reason. Run under the name
memcached, this program is this command.`,
		Example: `  cloakroom cache serve
  cloakroom cache serve -m 1024 --arena /dev/shm/cache.arena --state /var/lib/cloakroom
  cloakroom cache serve -Y users.txt -Z -o ssl_chain_cert=cert.pem,ssl_key=key.pem`,
	}
	line := serveflags.Define(command.Flags())
	command.RunE = func(c *cobra.Command, _ []string) error { return serveCache(c, line) }
	return command
}

func serveCache(c *cobra.Command, line *serveflags.Line) error {
	if line.Version || line.License {
		text := "memcached " + protocol.Version // scripts take the second word
		if line.License {
			text = "Cloakroom is under the Apache License, Version 2.0."
		}
		_, err := fmt.Fprintln(c.OutOrStdout(), text)
		return err
	}
	options, ignored, err := line.Options()
	if err != nil {
		return usageError{err}
	}
	if line.Daemon && !daemon.IsChild() {
		return daemon.Detach(c.Context(), options.Verbosity > 0)
	}
	if options.Verbosity > 0 {
		logLevel.Set(slog.LevelDebug)
	}
	if len(ignored) > 0 {
		slog.Info("ignoring options that only tune memcached", "options", strings.Join(ignored, ", "))
	}
	return service.Run(c.Context(), options)
}
