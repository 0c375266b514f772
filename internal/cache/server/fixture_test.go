package server

import (
	"context"
	"crypto/tls"
	"net"
	"path/filepath"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
	"github.com/cloakroom/cloakroom/internal/cache/certs"
	"github.com/cloakroom/cloakroom/internal/cache/protocol"
	"github.com/cloakroom/cloakroom/internal/cache/store"
)

// A transport returns a listener, and the way to connect to it.
type transport func(*testing.T) (net.Listener, func() *cachetest.Client)

var transports = map[string]transport{"tcp": overTCP, "unix": overUnix, "tls": overTLS}

func overTCP(t *testing.T) (net.Listener, func() *cachetest.Client) {
	listeners, err := ListenTCP(t.Context(), "127.0.0.1", 0)
	if err != nil {
		t.Fatal(err)
	}
	return listeners[0], func() *cachetest.Client { return cachetest.Dial(t, listeners[0].Addr().String()) }
}

func overUnix(t *testing.T) (net.Listener, func() *cachetest.Client) {
	path := filepath.Join(t.TempDir(), "s")
	listener, err := ListenUnix(t.Context(), path, 0o700)
	if err != nil {
		t.Fatal(err)
	}
	return listener, func() *cachetest.Client { return cachetest.Dial(t, path) }
}

func overTLS(t *testing.T) (net.Listener, func() *cachetest.Client) {
	authority := cachetest.NewAuthority(t)
	chain, key := authority.Issue()
	own, err := certs.NewServer(certs.Policy{Files: certs.Files{Chain: chain, Key: key}})
	if err != nil {
		t.Fatal(err)
	}
	config, err := certs.Files{CA: authority.File}.Client()
	if err != nil {
		t.Fatal(err)
	}
	config.ServerName = "127.0.0.1"
	listener, dial := overTCP(t)
	return tls.NewListener(listener, own.Config()), func() *cachetest.Client {
		return cachetest.NewClient(t, tls.Client(dial().Conn, config))
	}
}

type fixture struct {
	*Server
	addr string
	dial func() *cachetest.Client
	stop func()
}

// start serves with one loop, so that a client that held it up would hold up all.
func start(t *testing.T, over transport, adjust ...func(*Server)) fixture {
	t.Helper()
	s, err := store.Open(store.Config{})
	if err != nil {
		t.Fatal(err)
	}
	server := &Server{Handler: protocol.NewHandler(s, protocol.Settings{}), Threads: 1, MaxConns: 100}
	for _, change := range adjust {
		change(server)
	}
	listener, dial := over(t)
	ctx, cancel := context.WithCancel(t.Context())
	served := make(chan struct{})
	go func() {
		defer close(served)
		if err := server.Serve(ctx, []net.Listener{listener}); err != nil {
			t.Error(err)
		}
		s.Close()
	}()
	stop := func() { cancel(); <-served }
	t.Cleanup(stop)
	return fixture{server, listener.Addr().String(), dial, stop}
}

func onEachTransport(t *testing.T, test func(*testing.T, fixture), adjust ...func(*Server)) {
	for name, over := range transports {
		t.Run(name, func(t *testing.T) { test(t, start(t, over, adjust...)) })
	}
}

func (f fixture) awaitConnections(t *testing.T, want int) {
	t.Helper()
	cachetest.Eventually(t, "the count of connections to settle", func() bool { return f.Handler.Connections() == want })
}
