package service

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"

	"github.com/cloakroom/cloakroom/internal/cache/server"
	"github.com/cloakroom/cloakroom/internal/daemon"
	"github.com/cloakroom/cloakroom/internal/monitor"
)

// spareFiles is the descriptors that are not connections of clients.
const spareFiles = 256

// sockets is all that the server listens on.
type sockets struct {
	cache       []net.Listener
	http, local net.Listener // may be nil
}

// bindPorts does the part that may take root.
func (s *sockets) bindPorts(ctx context.Context, o Options, a access) (err error) {
	if err := daemon.AllowFiles(uint64(o.MaxConns + 2*o.Threads + spareFiles)); err != nil {
		slog.Warn("there may be room for fewer connections than -c allows", "error", err)
	}
	for _, address := range o.Listen {
		listeners, err := server.ListenTCP(ctx, address.HostPort, o.Port)
		if err != nil {
			return err
		}
		for _, listener := range listeners {
			s.add(listener, address, a)
		}
	}
	if o.HTTP != "" {
		s.http, err = monitor.Listen(ctx, o.HTTP)
	}
	return err
}

func (s *sockets) add(listener net.Listener, address Address, a access) {
	if a.certs != nil && !address.NoTLS {
		listener = tls.NewListener(listener, a.certs.Config())
	} else if tcp, ok := listener.Addr().(*net.TCPAddr); ok && !tcp.IP.IsLoopback() && a.users == nil {
		slog.Warn("listening beyond loopback with neither TLS (-Z) nor authentication (-Y): "+
			"whoever can connect can read and change every item", "address", tcp)
	}
	s.cache = append(s.cache, listener)
}

// bindFiles makes the socket files, which belong to the user of the moment.
func (s *sockets) bindFiles(ctx context.Context, o Options) (err error) {
	if o.Socket != "" {
		listener, err := server.ListenUnix(ctx, o.Socket, o.SocketMode)
		if err != nil {
			return err
		}
		s.cache = append(s.cache, listener)
	}
	if o.Local != "" {
		s.local, err = server.ListenUnix(ctx, o.Local, o.localMode())
	}
	return err
}

func (s *sockets) close() {
	server.CloseAll(s.cache)
	for _, listener := range []net.Listener{s.http, s.local} {
		if listener != nil {
			_ = listener.Close() // it may be closed already
		}
	}
}
