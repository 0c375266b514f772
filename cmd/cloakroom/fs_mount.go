//go:build linux

package main

import (
	"context"
	"os"
	"runtime/debug"
	"time"

	"github.com/spf13/cobra"

	"github.com/cloakroom/cloakroom/internal/flagvalue"
	"github.com/cloakroom/cloakroom/internal/fs/portal"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
	"github.com/cloakroom/cloakroom/internal/monitor"
)

// fsOtherMemory covers the upload backlog and the requests in flight. The
// parity is not on the heap.
const fsOtherMemory = 208 << 20

func newFSMountCommand() *cobra.Command {
	var o portal.Options
	command := &cobra.Command{
		Use:   "mount MOUNTPOINT --state DIR",
		Short: "Mount a volume, and stay in the foreground",
		Example: `  cloakroom fs mount /mnt/home --state ~/.cloakroom/home
  cloakroom fs mount /mnt/home --state ~/.cloakroom/home --sync local --http 9100`,
		Args: oneArgument("MOUNTPOINT"),
	}
	run := addFSPortalFlags(command, &o)
	command.RunE = func(c *cobra.Command, args []string) error {
		o.Mountpoint = args[0]
		return run(c.Context())
	}
	command.Flags().BoolVar(&o.AllowOther, "allow-other", false, "let other users in, subject to the files' modes")
	return command
}

func newFSServeCommand() *cobra.Command {
	var o portal.Options
	command := &cobra.Command{
		Use:     "serve --sftp ADDR --authorized-keys FILE --state DIR",
		Short:   "Serve a volume over SFTP without mounting it, and stay in the foreground",
		Example: "  cloakroom fs serve --sftp 0.0.0.0:2022 --authorized-keys team.keys --state ~/.cloakroom/home",
	}
	run := addFSPortalFlags(command, &o)
	command.RunE = func(c *cobra.Command, _ []string) error {
		if o.SFTP == "" {
			return usageErrorf("--sftp is required")
		}
		return run(c.Context())
	}
	return command
}

// addFSPortalFlags adds what mount and serve share, and returns what runs the portal.
func addFSPortalFlags(command *cobra.Command, o *portal.Options) (run func(context.Context) error) {
	o.Volume = volume.Options{TreeCache: volume.DefaultTreeCache, BlockCache: volume.DefaultBlockCache}
	syncTo := "store"
	f := requireFSState(command, &o.State).Flags()
	f.SortFlags = false
	f.Var(flagvalue.Parsed(&o.SFTP, monitor.ParseAddress), "sftp", "serve SFTP at this `address`: HOST:PORT, or a port on loopback")
	f.Var(flagvalue.Text(&o.AuthorizedKeys), "authorized-keys", "the `file` of public keys that may use SFTP")
	f.Var(flagvalue.Duration(&o.AuditEvery), "audit-every", "audit the store with this pause between, as in 24h")
	f.Var(flagvalue.OneOf(&syncTo, "store", "local"), "sync", "fsync waits for the store, or for a journal in the state folder")
	f.Var(flagvalue.Megabytes(&o.Volume.TreeCache), "tree-cache", "memory for metadata")
	f.Var(flagvalue.Megabytes(&o.Volume.BlockCache), "block-cache", "memory for file data and read-ahead")
	addHTTPFlag(f, &o.HTTP)
	return func(ctx context.Context) error {
		if (o.SFTP == "") != (o.AuthorizedKeys == "") {
			return usageErrorf("--sftp and --authorized-keys need each other")
		}
		if o.AuditEvery != 0 && o.AuditEvery < time.Second {
			return usageErrorf("--audit-every must be at least 1s")
		}
		o.Volume.LocalSync = syncTo == "local"
		if os.Getenv("GOMEMLIMIT") == "" { // left alone, the heap grows to twice the caches
			debug.SetMemoryLimit((o.Volume.TreeCache+o.Volume.BlockCache)*9/8 + fsOtherMemory)
		}
		return portal.Serve(ctx, *o)
	}
}

func newFSUnmountCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "unmount MOUNTPOINT",
		Short:   "Finish uploading, and unmount",
		Example: "  cloakroom fs unmount /mnt/home",
		Args:    oneArgument("MOUNTPOINT"),
		RunE:    func(c *cobra.Command, args []string) error { return portal.Unmount(c.Context(), args[0]) },
	}
}
