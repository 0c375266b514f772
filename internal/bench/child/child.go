// Package child runs a server for the length of a benchmark.
package child

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os/exec"
	"runtime"
	"strconv"
	"syscall"
	"time"
)

const (
	host         = "127.0.0.1"
	startTimeout = time.Minute
	pollInterval = 10 * time.Millisecond
	// outputGrace bounds the wait for a pipe that a grandchild keeps open.
	outputGrace = time.Second
)

// Server is a running child. It dies with this process, however that ends.
type Server struct {
	Addr string

	cmd    *exec.Cmd
	stderr bytes.Buffer // readable once exited is closed
	exited chan struct{}
}

// Start runs command with memcached's -l and -p flags added, naming a free
// loopback port, and waits until it accepts connections there.
func Start(ctx context.Context, command []string) (*Server, error) {
	port, err := freePort()
	if err != nil {
		return nil, err
	}
	s := &Server{
		Addr:   net.JoinHostPort(host, port),
		cmd:    exec.Command(command[0], command[1:]...),
		exited: make(chan struct{}),
	}
	s.cmd.Args = append(s.cmd.Args, "-l", host, "-p", port)
	s.cmd.Stderr, s.cmd.WaitDelay = &s.stderr, outputGrace
	// In a group of its own the child misses the terminal's Ctrl-C, which
	// would otherwise show up here as a broken connection.
	s.cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}

	started := make(chan error)
	go s.supervise(started)
	if err := <-started; err != nil {
		return nil, err
	}
	if err := s.awaitListening(ctx); err != nil {
		_ = s.Stop()
		return nil, err
	}
	return s, nil
}

// Stop kills the server. It is an error if the server had ended by itself.
func (s *Server) Stop() error {
	_ = s.cmd.Process.Kill()
	<-s.exited
	if status, ok := s.cmd.ProcessState.Sys().(syscall.WaitStatus); ok && status.Signal() == syscall.SIGKILL {
		return nil
	}
	return s.exitError()
}

func (s *Server) supervise(started chan<- error) {
	// Pdeathsig follows the thread that forked, so that thread has to stay.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	defer close(s.exited)
	err := s.cmd.Start()
	started <- err
	if err == nil {
		_ = s.cmd.Wait()
	}
}

func (s *Server) awaitListening(ctx context.Context) error {
	timeout := time.After(startTimeout)
	for {
		if conn, err := net.DialTimeout("tcp", s.Addr, time.Second); err == nil {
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

func (s *Server) exitError() error {
	return fmt.Errorf("%v ended early (%v): %s", s.cmd, s.cmd.ProcessState, bytes.TrimSpace(s.stderr.Bytes()))
}

func freePort() (string, error) {
	listener, err := net.Listen("tcp", net.JoinHostPort(host, "0"))
	if err != nil {
		return "", err
	}
	return strconv.Itoa(listener.Addr().(*net.TCPAddr).Port), listener.Close()
}
