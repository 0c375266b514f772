package main

import "github.com/spf13/cobra"

func platformCommands() []*cobra.Command {
	return []*cobra.Command{newCacheCommand(), newFSCommand(), newBenchCommand(), newDemoCommand()}
}
