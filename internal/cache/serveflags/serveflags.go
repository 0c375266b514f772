// Package serveflags is the command line of `cloakroom cache serve`: memcached's, and our own flags.
//
// Each of memcached's flags and -o options works; or it only tunes a part that we
// lack, and is ignored; or it is refused, as its loss would change safety or results.
package serveflags

import (
	"runtime"

	"github.com/spf13/pflag"

	"github.com/cloakroom/cloakroom/internal/cache/service"
	"github.com/cloakroom/cloakroom/internal/flagvalue"
	"github.com/cloakroom/cloakroom/internal/monitor"
)

const (
	defaultPort = 11211
	portOff     = 0
	portFree    = -1
)

// Line is a command line, once its flag set has been parsed.
type Line struct {
	Daemon, Version, License bool

	flags                     *pflag.FlagSet
	options                   service.Options
	port, udpPort             int
	localUsers                []string
	listen, extended          []string
	protocol, index, onTamper string
	tls, sasl                 bool
}

// Define adds the flags to f.
func Define(f *pflag.FlagSet) *Line {
	l := &Line{flags: f, port: defaultPort, protocol: "auto", index: "hash", onTamper: "continue"}
	o := &l.options
	o.MaxConns, o.Threads, o.SocketMode, o.Store.ArenaSize = 1024, min(runtime.GOMAXPROCS(0), 4), 0o700, 64<<20
	f.SortFlags = false

	f.VarP(flagvalue.InRange(&l.port, portFree, 65535), "port", "p", "TCP port; 0 turns TCP off, and -1 picks a free one")
	f.VarP(flagvalue.List(&l.listen), "listen", "l", "`addresses` to listen on, each [notls:]HOST[:PORT] (default 127.0.0.1)")
	f.VarP(flagvalue.Text(&o.Socket), "unix-socket", "s", "listen on this socket `file` instead of TCP")
	f.VarP(flagvalue.OctalMode(&o.SocketMode), "unix-mask", "a", "mode of the socket file")
	f.Var(flagvalue.Text(&o.Local), "local", "offer rings and direct calls to this machine's processes, at this `socket`")
	f.Var(flagvalue.List(&l.localUsers), "local-user", "`users` besides the server's own who may attach directly, and so hold the keys")
	f.VarP(flagvalue.InRange(&o.MaxConns, 1, 1<<24), "conn-limit", "c", "most connections at once")
	f.VarP(flagvalue.InRange(&o.Threads, 1, 1024), "threads", "t", "threads that serve plain sockets")
	f.VarP(flagvalue.OneOf(&l.protocol, "auto", "ascii", "binary"), "protocol", "B", "protocols to speak")
	f.Var(flagvalue.Parsed(&o.HTTP, monitor.ParseAddress), "http", "serve /metrics and /healthz at this `address`; a bare port is on loopback")

	f.VarP(flagvalue.Megabytes(&o.Store.ArenaSize), "memory-limit", "m", "size of the arena: items, index and tree")
	f.VarP(flagvalue.ByteSize(&o.Store.MaxItemSize), "max-item-size", "I", "largest item, as in 512k or 2m (default 1m)")
	f.BoolVarP(&o.Store.NoEviction, "disable-evictions", "M", false, "refuse writes when full, instead of evicting")
	f.Var(flagvalue.Text(&o.Store.ArenaFile), "arena", "map this `file` as the arena, instead of anonymous memory")
	f.Var(flagvalue.Text(&o.Store.StateDir), "state", "keep the items across a restart, with the keys in this `folder`; needs --arena")
	f.Var(flagvalue.Megabytes(&o.Store.TrustedSize), "trusted-memory", "bound on trusted memory (default: -m / 64, at least 2)")
	f.Var(flagvalue.OneOf(&l.index, "hash", "tree"), "index", "tree also keeps the keys in order, for scans")
	f.Var(flagvalue.OneOf(&l.onTamper, "continue", "exit"), "on-tamper", "drop the damaged part and continue, or exit with code 3")

	f.VarP(flagvalue.Text(&o.UsersFile), "auth-file", "Y", "serve only the users in this `file` of user:password lines")
	f.BoolVarP(&l.sasl, "enable-sasl", "S", false, "serve only the users in -Y, or else in $"+saslFileVariable)
	f.BoolVarP(&l.tls, "enable-ssl", "Z", false, "speak TLS; needs -o ssl_chain_cert=FILE")
	f.BoolVar(&o.Attest, "attest", false, "speak TLS with a key that SEV-SNP or TDX hardware vouches for; see cache connect")
	f.VarP(flagvalue.List(&l.extended), "extended", "o",
		"`options`: idle_timeout, ssl_chain_cert, ssl_key, ssl_ca_cert, ssl_verify_mode, ssl_min_version")
	f.BoolVarP(&o.DisableFlush, "disable-flush-all", "F", false, "refuse flush_all")
	f.BoolVarP(&o.DisableScan, "disable-dumping", "X", false, "refuse scan")
	f.BoolVarP(&o.EnableShutdown, "enable-shutdown", "A", false, "let clients stop the server with shutdown")

	f.BoolVarP(&l.Daemon, "daemon", "d", false, "go into the background once serving")
	f.VarP(flagvalue.Text(&o.User), "user", "u", "if root, become this `user` once the ports are bound")
	f.VarP(flagvalue.Text(&o.PidFile), "pidfile", "P", "write the process id to this `file`")
	f.CountVarP(&o.Verbosity, "verbose", "v", "log failed TLS connections too; with -d, keep the log")
	f.BoolVarP(&l.Version, "version", "V", false, "print the version")
	l.defineHidden()
	return l
}
