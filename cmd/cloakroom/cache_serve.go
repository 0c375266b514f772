package main

import (
	"runtime"

	"github.com/spf13/cobra"

	"github.com/cloakroom/cloakroom/internal/cache/service"
)

func newCacheServeCommand() *cobra.Command {
	o := service.Options{Port: 11211, MaxConns: 1024, Threads: min(runtime.GOMAXPROCS(0), 4), SocketMode: 0o700}
	o.Store.ArenaSize = 64 << 20
	onTamper := "continue"
	command := &cobra.Command{
		Use:   "serve",
		Short: "Serve memcached's text, meta and binary protocols",
		Example: `  cloakroom cache serve
  cloakroom cache serve -p 11211 -m 1024 --arena /dev/shm/cache.arena --trusted-memory 16`,
		RunE: func(c *cobra.Command, _ []string) error {
			o.ExitOnTamper = onTamper == "exit"
			if err := o.Store.Check(); err != nil {
				return usageError{err}
			}
			return service.Run(c.Context(), o)
		},
	}
	f := command.Flags()
	f.SortFlags = false
	f.VarP(inRange(&o.Port, -1, 65535), "port", "p", "TCP port; -1 picks a free one")
	f.StringSliceVarP(&o.Listen, "listen", "l", []string{"127.0.0.1"}, "`addresses` to listen on, each HOST or HOST:PORT")
	f.StringVarP(&o.Socket, "unix-socket", "s", "", "listen on this socket `file` instead of TCP")
	f.VarP(octalMode(&o.SocketMode), "unix-mask", "a", "mode of the socket file")
	f.VarP(megabytes(&o.Store.ArenaSize), "memory-limit", "m", "size of the arena: items, index and tree")
	f.VarP(byteSize(&o.Store.MaxItemSize), "max-item-size", "I", "largest item, as in 512k or 2m (default 1m)")
	f.BoolVarP(&o.Store.NoEviction, "disable-evictions", "M", false, "refuse writes when full, instead of evicting")
	f.VarP(inRange(&o.MaxConns, 1, 1<<24), "conn-limit", "c", "most connections at once")
	f.VarP(inRange(&o.Threads, 1, 1024), "threads", "t", "threads that serve requests")
	f.StringVar(&o.Store.ArenaFile, "arena", "", "map this `file` as the arena, instead of anonymous memory")
	f.Var(megabytes(&o.Store.TrustedSize), "trusted-memory", "bound on trusted memory (default: a sixteenth of -m)")
	f.Var(oneOf(&onTamper, "continue", "exit"), "on-tamper", "drop the damaged part and continue, or exit with code 3")
	return command
}
