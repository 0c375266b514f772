//go:build linux

package main

import "github.com/spf13/cobra"

func newCacheCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "cache",
		Short:   "A memcached replacement whose memory is encrypted and verified",
		Example: "  cloakroom cache serve -m 1024",
	}
	command.AddCommand(newCacheServeCommand(), newCacheScanCommand(), newCacheConnectCommand())
	return command
}
