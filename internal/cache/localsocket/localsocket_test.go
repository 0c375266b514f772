package localsocket

import (
	"context"
	"net"
	"path/filepath"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
	"github.com/cloakroom/cloakroom/internal/cache/direct"
	"github.com/cloakroom/cloakroom/internal/cache/protocol"
)

// start serves a socket with no store behind it.
func start(t *testing.T, adjust func(*Server)) (path string) {
	path = filepath.Join(t.TempDir(), "s")
	listener, err := net.Listen("unix", path)
	if err != nil {
		t.Fatal(err)
	}
	s := New(path, new(direct.Host), Reach{})
	adjust(s)
	ctx, cancel := context.WithCancel(t.Context())
	served := make(chan struct{})
	go func() {
		defer close(served)
		s.Serve(ctx, listener, func() *protocol.Session { panic("no session is to be asked for") })
	}()
	t.Cleanup(func() { cancel(); <-served })
	return path
}

func TestRingsAreBounded(t *testing.T) {
	c := cachetest.Dial(t, start(t, func(s *Server) { s.rings.open = maxRings }))
	c.Expect("ring 1 -\n", "ERROR too many open connections\n")
}

func TestSilentCallersHoldOthersUpOnlyUntilTheirDeadline(t *testing.T) {
	var server *Server
	path := start(t, func(s *Server) { server = s })
	for range maxPending {
		cachetest.Dial(t, path)
	}
	cachetest.Eventually(t, "every place to be taken", func() bool { return len(server.pending) == maxPending })
	cachetest.Dial(t, path).Expect("ring 0 -\n", "ERROR this server has only version 1 of the ring\n")
}
