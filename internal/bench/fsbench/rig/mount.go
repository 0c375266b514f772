// Package rig runs what the file system's benchmark and tests need: mounts in
// processes of their own, and an S3 server on loopback.
package rig

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/cloakroom/cloakroom/internal/fs/fusefs"
)

// Mount is a file system and the process that serves it, which dies with this one.
type Mount struct {
	Dir string

	cmd    *exec.Cmd
	exited chan struct{}
	mu     sync.Mutex
	log    bytes.Buffer
}

// Start runs a command that stays in the foreground, and waits until it has
// mounted dir and logged the ready text.
func Start(ctx context.Context, cmd *exec.Cmd, dir, ready string) (*Mount, error) {
	m := &Mount{Dir: dir, cmd: cmd, exited: make(chan struct{})}
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = m, m, time.Second
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		_ = cmd.Wait() // ProcessState tells
		close(m.exited)
	}()
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	for !strings.Contains(m.Log(), ready) {
		select {
		case <-m.exited:
			return nil, m.failure()
		case <-ctx.Done():
			m.Kill()
			return nil, errors.Join(ctx.Err(), m.failure())
		case <-time.After(2 * time.Millisecond):
		}
	}
	return m, nil
}

func (m *Mount) Write(text []byte) (int, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.log.Write(text)
}

// Log returns all that the process has printed.
func (m *Mount) Log() string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.log.String()
}

func (m *Mount) failure() error {
	return fmt.Errorf("%s ended (%v): %s", filepath.Base(m.cmd.Path), m.cmd.ProcessState, strings.TrimSpace(m.Log()))
}

// Signal sends the process a signal.
func (m *Mount) Signal(signal os.Signal) error { return m.cmd.Process.Signal(signal) }

// Wait returns the exit code once the process has ended.
func (m *Mount) Wait() int {
	<-m.exited
	return m.cmd.ProcessState.ExitCode()
}

// Unmount returns once the process has ended, which it must do well.
func (m *Mount) Unmount() error {
	if err := fusefs.Unmount(m.Dir, false); err != nil {
		m.Kill()
		return err
	}
	if m.Wait() != 0 {
		return m.failure()
	}
	return nil
}

// Kill ends the process and clears its mount. It may be called more than once.
func (m *Mount) Kill() {
	_ = m.cmd.Process.Kill() // it may have ended
	<-m.exited
	if errors.Is(syscall.Statfs(m.Dir, new(syscall.Statfs_t)), syscall.ENOTCONN) {
		_ = fusefs.Unmount(m.Dir, true) // nothing more can be done
	}
}

// PeakMemory returns the most bytes that the running process has had resident.
func (m *Mount) PeakMemory() (int64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", m.cmd.Process.Pid))
	if err != nil {
		return 0, err
	}
	_, after, _ := strings.Cut(string(status), "VmHWM:")
	figure, _, _ := strings.Cut(after, "kB")
	kib, err := strconv.ParseInt(strings.TrimSpace(figure), 10, 64)
	return kib << 10, err
}
