package service

import (
	"io/fs"
	"strings"
	"time"

	"github.com/cloakroom/cloakroom/internal/cache/certs"
	"github.com/cloakroom/cloakroom/internal/cache/protocol"
	"github.com/cloakroom/cloakroom/internal/cache/store"
)

// Options are the server's settings.
type Options struct {
	Store store.Config

	Listen []Address
	// Port is for the addresses that have none. Zero picks a free one.
	Port int
	// Socket, if set, is listened on too.
	Socket     string
	SocketMode fs.FileMode
	// Local, if set, is the socket for rings and direct callers.
	Local string
	// LocalUsers may attach directly, besides the server's own.
	LocalUsers []int
	// HTTP, if set, is the address for metrics and health.
	HTTP string

	// TLS, if set, covers every address that does not opt out.
	TLS *certs.Policy
	// Attest has the hardware vouch for a new key, in place of TLS's own files.
	Attest bool
	// UsersFile, if set, lists who may authenticate. Nobody else is served.
	UsersFile string

	Binding                                   protocol.Binding
	DisableFlush, DisableScan, EnableShutdown bool
	Threads, MaxConns, Verbosity              int
	IdleTimeout                               time.Duration
	ExitOnTamper                              bool

	// User, if set, is whom root becomes once the ports are bound.
	User    string
	PidFile string
}

// Address is a HOST or HOST:PORT to listen on.
type Address struct {
	HostPort string
	NoTLS    bool
}

func (o Options) settings() protocol.Settings {
	addresses := make([]string, len(o.Listen))
	for i, address := range o.Listen {
		addresses[i] = address.HostPort
	}
	return protocol.Settings{
		Binding: o.Binding, DisableFlush: o.DisableFlush, DisableScan: o.DisableScan,
		Port: o.Port, Listen: strings.Join(addresses, ","), Socket: o.Socket,
		Threads: o.Threads, MaxConns: o.MaxConns, Verbosity: o.Verbosity, IdleTimeout: o.IdleTimeout,
	}
}
