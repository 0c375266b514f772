// Package service is `cloakroom cache serve`: it puts a store, the protocols and
// the listeners together, and runs them until it is told to stop.
package service

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"net"
	"runtime"
	"strings"
	"sync"

	"github.com/cloakroom/cloakroom/internal/cache/protocol"
	"github.com/cloakroom/cloakroom/internal/cache/server"
	"github.com/cloakroom/cloakroom/internal/cache/store"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

// Options are the server's settings.
type Options struct {
	Store store.Config

	Listen []string
	Port   int
	// Socket, if set, is listened on in place of TCP.
	Socket     string
	SocketMode fs.FileMode

	Threads, MaxConns int
	ExitOnTamper      bool
}

// Run serves until ctx ends or, if it is to exit on tampering, until that is met.
func Run(ctx context.Context, o Options) (err error) {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)

	// A taken port should be found out before an arena file is touched.
	listeners, err := listen(ctx, o)
	if err != nil {
		return err
	}
	defer server.CloseAll(listeners)

	alarms := newAlarmLog()
	o.Store.OnTamper = func(damage error) {
		alarms.report(damage)
		if o.ExitOnTamper {
			stop(damage)
		}
	}
	s, err := store.Open(o.Store)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.Close()) }()

	// A busy loop keeps its processor, so one more is needed for everything else.
	runtime.GOMAXPROCS(max(runtime.GOMAXPROCS(0), o.Threads+1))
	announce(listeners, s.Config())
	var background sync.WaitGroup
	background.Go(func() { s.Maintain(ctx) })
	sockets := server.Server{Handler: protocol.NewHandler(s, o.settings()), Threads: o.Threads, MaxConns: o.MaxConns}
	err = sockets.Serve(ctx, listeners)
	stop(nil)
	background.Wait()
	if cause := context.Cause(ctx); errors.Is(cause, integrity.ErrTampered) {
		return errors.Join(cause, err)
	}
	return err
}

func (o Options) settings() protocol.Settings {
	return protocol.Settings{
		Port: o.Port, Listen: strings.Join(o.Listen, ","), Socket: o.Socket,
		Threads: o.Threads, MaxConns: o.MaxConns,
	}
}

func listen(ctx context.Context, o Options) ([]net.Listener, error) {
	if o.Socket == "" {
		return server.ListenTCP(ctx, o.Listen, max(o.Port, 0))
	}
	listener, err := server.ListenUnix(ctx, o.Socket, o.SocketMode)
	return []net.Listener{listener}, err
}

func announce(listeners []net.Listener, config store.Config) {
	addresses := make([]string, len(listeners))
	for i, listener := range listeners {
		addresses[i] = listener.Addr().String()
	}
	slog.Info("serving the cache", "address", strings.Join(addresses, ","),
		"arena_mb", config.ArenaSize>>20, "trusted_mb", config.TrustedSize>>20)
}
