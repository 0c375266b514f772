package direct_test

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/cache"
	"github.com/cloakroom/cloakroom/internal/cache/direct"
	"github.com/cloakroom/cloakroom/internal/cache/store"
)

// roles are what the test binary does when it is started as another process.
var roles = map[string]func(args []string){}

func TestMain(m *testing.M) {
	if role := roles[os.Getenv("DIRECT_TEST_ROLE")]; role != nil {
		role(os.Args[1:])
		os.Exit(0)
	}
	os.Exit(m.Run())
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// process is the test binary in a role, which has printed a line to say that it is ready.
type process struct{ *exec.Cmd }

func start(t *testing.T, role string, args ...string) process {
	t.Helper()
	p := process{exec.Command(must(os.Executable()), args...)}
	p.Env, p.Stderr = append(os.Environ(), "DIRECT_TEST_ROLE="+role, "GORACE=atexit_sleep_ms=0"), os.Stderr
	p.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	out := must(p.StdoutPipe())
	must(0, p.Start())
	t.Cleanup(p.kill)
	if _, err := bufio.NewReader(out).ReadString('\n'); err != nil {
		t.Fatalf("the %s did not start: %v", role, err)
	}
	return p
}

func (p process) kill() {
	_ = p.Process.Kill()
	_ = p.Wait()
}

func (p process) awaitStop() {
	var info unix.Siginfo
	for errors.Is(unix.Waitid(unix.P_PID, p.Process.Pid, &info, unix.WSTOPPED, nil), unix.EINTR) {
	}
}

// host serves direct callers, and nothing else.
type host struct {
	*direct.Host
	socket string
	stop   func() error
}

func socketIn(t *testing.T) string {
	dir := must(os.MkdirTemp("", "direct")) //nolint:usetesting // a socket's path has to be short
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return filepath.Join(dir, "socket")
}

func startHost(t *testing.T, config store.Config) host {
	h := serve(socketIn(t), config)
	t.Cleanup(func() { _ = h.stop() })
	return h
}

func serve(socket string, config store.Config) host {
	config.Shared = true
	h := host{Host: &direct.Host{Store: must(store.Open(config))}, socket: socket}
	listener := must(net.ListenUnix("unix", &net.UnixAddr{Name: socket}))
	var conns []*net.UnixConn
	var accepting, serving sync.WaitGroup
	accepting.Go(func() {
		for conn, err := listener.AcceptUnix(); err == nil; conn, err = listener.AcceptUnix() {
			conns = append(conns, conn)
			var peer *unix.Ucred
			must(0, must(conn.SyscallConn()).Control(func(fd uintptr) { peer = must(unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED)) }))
			serving.Go(func() {
				line, _ := bufio.NewReader(conn).ReadBytes('\n')
				h.Serve(conn, peer, bytes.TrimPrefix(line, []byte(direct.Greeting)))
				conn.Close()
			})
		}
	})
	h.stop = sync.OnceValue(func() error {
		listener.Close()
		accepting.Wait()
		err := h.Store.Close()
		for _, conn := range conns {
			conn.Close()
		}
		serving.Wait()
		return err
	})
	return h
}

func (h host) attach(t *testing.T) *cache.Cache {
	t.Helper()
	c, err := cache.Attach(h.socket)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	return c
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(200 * time.Microsecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never true: %s", what)
		}
	}
}

func keyOf(n int) string { return fmt.Sprintf("key-%06d", n) }
