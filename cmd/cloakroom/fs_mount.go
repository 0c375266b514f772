package main

import (
	"os"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/cloakroom/cloakroom/internal/flagvalue"
	"github.com/cloakroom/cloakroom/internal/fs/portal"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
	"github.com/cloakroom/cloakroom/internal/monitor"
)

// fsOtherMemory covers the upload backlog and the requests in flight.
const fsOtherMemory = 224 << 20

func newFSMountCommand() *cobra.Command {
	o := portal.Options{Volume: volume.Options{TreeCache: volume.DefaultTreeCache, BlockCache: volume.DefaultBlockCache}}
	syncTo := "store"
	command := &cobra.Command{
		Use:   "mount MOUNTPOINT --state DIR",
		Short: "Mount a volume, and stay in the foreground",
		Example: `  cloakroom fs mount /mnt/home --state ~/.cloakroom/home
  cloakroom fs mount /mnt/home --state ~/.cloakroom/home --sync local --http 9100`,
		Args: oneFSArgument("MOUNTPOINT"),
		RunE: func(c *cobra.Command, args []string) error {
			o.Mountpoint, o.Volume.LocalSync = args[0], syncTo == "local"
			if os.Getenv("GOMEMLIMIT") == "" { // left alone, the heap grows to twice the caches
				debug.SetMemoryLimit((o.Volume.TreeCache+o.Volume.BlockCache)*9/8 + fsOtherMemory)
			}
			return portal.Mount(c.Context(), o)
		},
	}
	f := requireFSState(command, &o.State).Flags()
	f.SortFlags = false
	f.BoolVar(&o.AllowOther, "allow-other", false, "let other users in, subject to the files' modes")
	f.Var(flagvalue.OneOf(&syncTo, "store", "local"), "sync", "fsync waits for the store, or for a journal in the state folder")
	f.Var(flagvalue.Megabytes(&o.Volume.TreeCache), "tree-cache", "memory for metadata")
	f.Var(flagvalue.Megabytes(&o.Volume.BlockCache), "block-cache", "memory for file data and read-ahead")
	f.Var(flagvalue.Parsed(&o.HTTP, monitor.ParseAddress), "http", "serve /metrics and /healthz at `ADDR`, a port or HOST:PORT")
	return command
}

func newFSUnmountCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "unmount MOUNTPOINT",
		Short:   "Finish uploading, and unmount",
		Example: "  cloakroom fs unmount /mnt/home",
		Args:    oneFSArgument("MOUNTPOINT"),
		RunE:    func(c *cobra.Command, args []string) error { return portal.Unmount(c.Context(), args[0]) },
	}
}
