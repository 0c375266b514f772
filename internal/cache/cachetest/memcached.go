// Package cachetest starts the cache's binary, and the real programs that it is
// tested against.
package cachetest

import (
	"bufio"
	"bytes"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"
)

const (
	startAttempts = 3
	startTimeout  = 20 * time.Second
)

// Require returns the path of program. If it is not installed the test is
// skipped, except under CI, where a skip would hide a gap and the test fails.
func Require(t testing.TB, program string) (path string) {
	t.Helper()
	path, err := exec.LookPath(program)
	if err != nil {
		path, err = exec.LookPath("/usr/sbin/" + program) // only root has it on PATH
	}
	if err == nil {
		return path
	}
	missing(t, program, err)
	return ""
}

// RequireSuccess is Require for a library, which the command fails without.
func RequireSuccess(t testing.TB, program string, args ...string) {
	t.Helper()
	cmd := exec.Command(Require(t, program), args...)
	if err := cmd.Run(); err != nil {
		missing(t, "what `"+cmd.String()+"` needs", err)
	}
}

func missing(t testing.TB, what string, err error) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf("%s must be installed under CI: %v", what, err)
	}
	t.Skipf("%s is not installed; scripts/test installs it", what)
}

// StartMemcached runs the real memcached with args on a free loopback port,
// until the test ends.
func StartMemcached(t testing.TB, args ...string) (addr string) {
	t.Helper()
	path := Require(t, "memcached")
	var err error
	// Another process can take the port between our choosing it and memcached
	// binding it.
	for range startAttempts {
		if addr, err = startOnFreePort(t, path, args); err == nil {
			return addr
		}
	}
	t.Fatalf("start memcached: %v", err)
	return ""
}

// FreeAddr returns a loopback address that was free a moment ago.
func FreeAddr(t testing.TB) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close() //nolint:errcheck // it was never used
	return listener.Addr().String()
}

func startOnFreePort(t testing.TB, path string, args []string) (addr string, err error) {
	addr = FreeAddr(t)
	host, port, err := net.SplitHostPort(addr)
	if err != nil {
		return "", err
	}

	flags := []string{"-l", host, "-p", port, "-U", "0"}
	if os.Geteuid() == 0 {
		flags = append(flags, "-u", "root")
	}
	var stderr bytes.Buffer
	cmd := exec.Command(path, append(flags, args...)...)
	cmd.Stderr = &stderr
	if err := cmd.Start(); err != nil {
		return "", err
	}
	exited := make(chan struct{})
	go func() {
		_ = cmd.Wait()
		close(exited)
	}()
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		<-exited
	})

	timeout := time.After(startTimeout)
	for !answers(addr) {
		select {
		case <-exited:
			return "", fmt.Errorf("%v: %s", cmd.ProcessState, &stderr)
		case <-timeout:
			return "", fmt.Errorf("no answer on %s after %v", addr, startTimeout)
		case <-time.After(5 * time.Millisecond):
		}
	}
	return addr, nil
}

// answers reports whether a memcached serves addr. One that speaks only the
// binary protocol answers text by hanging up, which counts too.
func answers(addr string) bool {
	conn, err := net.DialTimeout("tcp", addr, time.Second)
	if err != nil {
		return false
	}
	defer func() { _ = conn.Close() }()
	_ = conn.SetDeadline(time.Now().Add(time.Second))
	// The padding makes the line as long as a binary header.
	if _, err := fmt.Fprintf(conn, "%-24s\r\n", "version"); err != nil {
		return false
	}
	line, err := bufio.NewReader(conn).ReadString('\n')
	if err != nil {
		return !os.IsTimeout(err)
	}
	return strings.HasSuffix(line, "\r\n")
}
