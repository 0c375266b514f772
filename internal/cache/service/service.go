// Package service is `cloakroom cache serve`: it puts a store, the protocols and
// the listeners together, and runs them until it is told to stop.
package service

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"os/signal"
	"runtime"
	"strings"
	"sync"
	"syscall"

	"github.com/cloakroom/cloakroom/internal/cache/localsocket"
	"github.com/cloakroom/cloakroom/internal/cache/protocol"
	"github.com/cloakroom/cloakroom/internal/cache/server"
	"github.com/cloakroom/cloakroom/internal/cache/store"
	"github.com/cloakroom/cloakroom/internal/daemon"
)

type service struct {
	Options
	stop    context.CancelFunc
	hangups chan os.Signal
	access  access
	sockets sockets
	pidFile *daemon.PidFile     // may be nil
	local   *localsocket.Server // may be nil
}

// Run serves until ctx ends, SIGUSR1 arrives or, if it is to exit on tampering,
// until that is met. SIGHUP reloads the users and the certificates.
func Run(ctx context.Context, o Options) (err error) {
	ctx, stopSignals := signal.NotifyContext(ctx, syscall.SIGUSR1)
	defer stopSignals()
	s := &service{Options: o, hangups: make(chan os.Signal, 1)}
	ctx, s.stop = context.WithCancel(ctx)
	defer s.stop()
	signal.Notify(s.hangups, syscall.SIGHUP)
	defer signal.Stop(s.hangups)

	// What may take root comes first. That also finds a taken port before an
	// arena is touched, or a saved state used up.
	if s.access, err = loadAccess(o); err != nil {
		return err
	}
	defer s.sockets.close()
	if err := s.sockets.bindPorts(ctx, o, s.access); err != nil {
		return err
	}
	if o.PidFile != "" {
		if s.pidFile, err = daemon.OpenPidFile(o.PidFile); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, s.pidFile.Close()) }()
	}
	if err := daemon.BecomeUser(o.User); err != nil {
		return err
	}

	err = s.runStore(ctx)
	if o.User != "" && errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%w; with -u, the user %s needs access to it", err, o.User)
	}
	return err
}

func (s *service) runStore(ctx context.Context) error {
	if err := s.sockets.bindFiles(ctx, s.Options); err != nil {
		return err
	}
	alarms := newAlarmLog()
	s.Store.OnTamper = func(damage error) {
		alarms.report(damage)
		if s.ExitOnTamper {
			s.stop()
		}
	}
	s.Store.Shared = s.Local != ""
	items, err := store.Open(s.Store)
	if err != nil {
		return err
	}
	if s.local, err = s.newLocalServer(items); err != nil {
		return errors.Join(err, items.Close())
	} else if s.local != nil {
		defer s.local.Dismiss() // only once the store is closed
	}
	err = s.serve(ctx, items)
	if damage := alarms.first(); damage != nil && s.ExitOnTamper {
		items.Discard()
		err = errors.Join(damage, err)
	}
	return errors.Join(err, items.Close())
}

// serve returns once only direct callers use items.
func (s *service) serve(ctx context.Context, items *store.Store) error {
	settings, latency := s.settings(), newLatencyHistogram()
	s.access.apply(&settings)
	if s.EnableShutdown {
		settings.Shutdown = s.stop
	}
	if s.sockets.http != nil {
		settings.ObserveLatency = latency.observe
	}
	if s.local != nil {
		settings.Local = s.local.Stats
	}
	handler := protocol.NewHandler(items, settings)
	// A busy loop keeps its processor, so one more is needed for everything else.
	runtime.GOMAXPROCS(max(runtime.GOMAXPROCS(0), s.Threads+1))
	if err := s.announce(items); err != nil {
		return err
	}

	var background sync.WaitGroup
	var httpErr error
	background.Go(func() { items.Maintain(ctx) })
	background.Go(func() { s.access.reloadOn(ctx, s.hangups) })
	if s.sockets.http != nil {
		background.Go(func() {
			defer s.stop()
			httpErr = serveHTTP(ctx, s.sockets.http, handler, latency)
		})
	}
	cache := server.Server{Handler: handler, Threads: s.Threads, MaxConns: s.MaxConns, IdleTimeout: s.IdleTimeout}
	if s.local != nil {
		background.Go(func() { s.serveLocal(ctx, &cache) })
	}
	err := cache.Serve(ctx, s.sockets.cache)
	s.stop()
	background.Wait()
	return errors.Join(err, httpErr)
}

// announce tells the pid file, the log and a waiting parent that the cache is up.
func (s *service) announce(items *store.Store) error {
	if s.pidFile != nil {
		if err := s.pidFile.Write(); err != nil {
			return err
		}
	}
	if s.Store.StateDir != "" {
		if reason := items.ColdStart(); reason != nil {
			slog.Warn("starting empty", "reason", reason)
		} else {
			slog.Info("restored the items")
		}
	}
	if s.sockets.http != nil {
		slog.Info("serving /metrics and /healthz", "address", s.sockets.http.Addr())
	}
	if s.local != nil {
		slog.Info("serving rings and direct callers", "socket", s.local.Stats().Socket)
	}
	addresses := make([]string, len(s.sockets.cache))
	for i, listener := range s.sockets.cache {
		addresses[i] = listener.Addr().String()
	}
	slog.Info("serving the cache", "address", strings.Join(addresses, ","),
		"arena_mb", items.Config().ArenaSize>>20, "trusted_mb", items.Config().TrustedSize>>20)
	return daemon.Ready()
}
