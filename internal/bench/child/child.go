// Package child runs a server, or a client, for the length of a benchmark.
package child

import (
	"context"
	"fmt"
	"net"
	"os/exec"
	"slices"
	"strconv"
	"time"
)

const (
	host         = "127.0.0.1"
	startTimeout = time.Minute
	// pollInterval is short, since a start may be what is being timed.
	pollInterval = time.Millisecond
)

// Server is a child that listens at Addr.
type Server struct {
	*Process
	Addr string
}

// Start runs command with memcached's -l and -p flags added, naming a free
// loopback port, and waits until it accepts connections there.
func Start(ctx context.Context, command []string) (*Server, error) {
	port, err := freePort()
	if err != nil {
		return nil, err
	}
	return start(ctx, slices.Concat(command, []string{"-l", host, "-p", port}), "tcp", net.JoinHostPort(host, port))
}

// StartUnix is Start with memcached's -s flag, for a Unix socket at path.
func StartUnix(ctx context.Context, command []string, path string) (*Server, error) {
	return start(ctx, slices.Concat(command, []string{"-s", path}), "unix", path)
}

func start(ctx context.Context, command []string, network, addr string) (*Server, error) {
	process, err := Launch(exec.Command(command[0], command[1:]...))
	if err != nil {
		return nil, err
	}
	s := &Server{Process: process, Addr: addr}
	if err := s.awaitListening(ctx, network); err != nil {
		_ = s.Stop()
		return nil, err
	}
	return s, nil
}

func (s *Server) awaitListening(ctx context.Context, network string) error {
	timeout := time.After(startTimeout)
	for {
		if conn, err := net.DialTimeout(network, s.Addr, time.Second); err == nil {
			return conn.Close()
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-s.exited:
			return s.exitError()
		case <-timeout:
			return fmt.Errorf("%v is not listening after %v", s.cmd, startTimeout)
		case <-time.After(pollInterval):
		}
	}
}

func freePort() (string, error) {
	listener, err := net.Listen("tcp", net.JoinHostPort(host, "0"))
	if err != nil {
		return "", err
	}
	return strconv.Itoa(listener.Addr().(*net.TCPAddr).Port), listener.Close()
}
