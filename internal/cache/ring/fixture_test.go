package ring

import (
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
)

func want(t testing.TB, got, wanted error) {
	t.Helper()
	if !errors.Is(got, wanted) {
		t.Fatalf("got the error %v, want %v", got, wanted)
	}
}

func socketPair(t testing.TB) (conns [2]*net.UnixConn) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	want(t, err, nil)
	for i, fd := range fds {
		file := os.NewFile(uintptr(fd), "socket")
		conn, err := net.FileConn(file)
		want(t, errors.Join(err, file.Close()), nil)
		t.Cleanup(func() { conn.Close() })
		conns[i] = conn.(*net.UnixConn)
	}
	return conns
}

// unowned returns the two ends of a ring, for the caller to close.
func unowned(t testing.TB) (server, client *End) {
	conns := socketPair(t)
	server, err := Offer(conns[0])
	want(t, err, nil)
	client, err = accept(conns[1])
	want(t, err, nil)
	return server, client
}

func pair(t testing.TB) (server, client *End) {
	server, client = unowned(t)
	t.Cleanup(func() {
		server.Close()
		client.Close()
	})
	return server, client
}

// inBackground starts work, and returns the way to wait for its error.
func inBackground(t testing.TB, work func() error) (wait func() error) {
	result := make(chan error, 1)
	go func() { result <- work() }()
	return func() error {
		t.Helper()
		cachetest.Eventually(t, "an end to stop waiting", func() bool { return len(result) > 0 })
		return <-result
	}
}

func readByte(e *End) error {
	_, err := e.Read(make([]byte, 1))
	return err
}

func awaitSleep(t testing.TB, e *End) {
	t.Helper()
	cachetest.Eventually(t, "an end to sleep", func() bool {
		call, _ := os.ReadFile(fmt.Sprintf("/proc/self/task/%d/syscall", e.sleeper.Load()))
		return strings.HasPrefix(string(call), fmt.Sprintf("%d %p ", unix.SYS_FUTEX, e.asleep))
	})
}
