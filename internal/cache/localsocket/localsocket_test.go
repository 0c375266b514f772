package localsocket

import (
	"context"
	"errors"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
	"github.com/cloakroom/cloakroom/internal/cache/direct"
	"github.com/cloakroom/cloakroom/internal/cache/protocol"
	"github.com/cloakroom/cloakroom/internal/cache/server"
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
	t.Cleanup(func() { cancel(); <-served; s.Dismiss() })
	return path
}

func TestRingsAreBounded(t *testing.T) {
	c := cachetest.Dial(t, start(t, func(s *Server) { s.rings.open = maxRings }))
	c.Expect("ring 1 -\n", "ERROR too many open connections\n")
}

func TestSilentCallersHoldOthersUpOnlyUntilTheirDeadline(t *testing.T) {
	var local *Server
	path := start(t, func(s *Server) { local = s })
	for range maxPending {
		cachetest.Dial(t, path)
	}
	cachetest.Eventually(t, "every place to be taken", func() bool { return len(local.pending) == maxPending })
	cachetest.Dial(t, path).Expect("ring 0 -\n", "ERROR this server has only version 1 of the ring\n")
}

func TestStrangersBeyondTheirBoundAreDropped(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can become another user")
	}
	path := start(t, func(s *Server) {
		for range maxStrangers {
			s.strangers <- struct{}{}
		}
	})
	for _, name := range []string{path, filepath.Dir(path), filepath.Dir(filepath.Dir(path))} {
		if err := os.Chmod(name, 0o777); err != nil {
			t.Fatal(err)
		}
	}
	conns := make(chan net.Conn)
	go func() {
		runtime.LockOSThread() // for good, as it gives up root
		_, _, _ = unix.RawSyscall(unix.SYS_SETRESUID, 54321, 54321, 54321)
		conn, _ := net.Dial("unix", path)
		conns <- conn
	}()
	stranger := cachetest.NewClient(t, <-conns)
	_, _ = stranger.Write([]byte("ring 0 -\n")) // it may have been dropped by now
	if answer := stranger.Rest(); answer != "" {
		t.Errorf("got %q", answer)
	}
	cachetest.Dial(t, path).Expect("ring 0 -\n", "ERROR this server has only version 1 of the ring\n")
}

func TestPathStaysTakenUntilCallersAreDismissed(t *testing.T) {
	path := filepath.Join(t.TempDir(), "s")
	listener, err := server.ListenUnix(t.Context(), path, 0o600)
	if err != nil {
		t.Fatal(err)
	}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	s := New(path, new(direct.Host), Reach{})
	s.Serve(ended, listener, nil)
	if next, err := server.ListenUnix(t.Context(), path, 0o600); err == nil {
		next.Close()
		t.Fatal("another server could start while direct callers use this one's store")
	}
	if answer := cachetest.Dial(t, path).Rest(); answer != "" {
		t.Errorf("a late caller got %q", answer)
	}
	s.Dismiss()
	if _, err := os.Lstat(path); err == nil {
		t.Error("the socket file is still there")
	}
}

func TestAFirstLinePastTheLimitGetsNoAnswer(t *testing.T) {
	path := start(t, func(*Server) {})
	cachetest.Dial(t, path).Expect(strings.Repeat("x", 1023)+"\n", "ERROR this socket only hands out rings and attachments\n")
	c := cachetest.Dial(t, path)
	_, _ = c.Write([]byte(strings.Repeat("x", 1024) + "\n"))
	if n, err := c.Read(make([]byte, 1)); n > 0 || errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("read %d bytes, %v", n, err)
	}
}
