// Package daemon does what a traditional Unix server does for itself: it goes
// into the background, gives up root, and keeps a pid file.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"
)

// Go cannot fork, so the child is the same command run again. It writes its
// standard error to the parent until it is ready, and inherits two more files.
const (
	childMark = "CLOAKROOM_DAEMON_CHILD"
	readyFD   = 3
	logFD     = 4
)

// ChildError means that the child ended before it was ready, and has said why.
type ChildError struct{ ExitCode int }

func (e ChildError) Error() string { return fmt.Sprintf("the server exited with code %d", e.ExitCode) }

// IsChild reports whether Detach started this process.
func IsChild() bool { return os.Getenv(childMark) != "" }

// Detach runs this command again in a session of its own, and returns once that
// calls Ready. From then on the child's log is discarded, since a pipe that stayed
// open would hang the caller, unless keepLog is set or the log is a regular file.
func Detach(ctx context.Context, keepLog bool) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	log := os.Stderr
	if info, err := log.Stat(); !keepLog && (err != nil || !info.Mode().IsRegular()) {
		if log, err = os.OpenFile(os.DevNull, os.O_WRONLY, 0); err != nil {
			return err
		}
	}
	ready, childsEnd, err := os.Pipe()
	if err != nil {
		return err
	}
	child := &exec.Cmd{
		Path: self, Args: os.Args, Env: append(os.Environ(), childMark+"=1"),
		ExtraFiles:  []*os.File{childsEnd, log},
		SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
	startupLog, err := child.StderrPipe()
	if err != nil {
		return err
	}
	if err := errors.Join(child.Start(), childsEnd.Close()); err != nil {
		return fmt.Errorf("cannot start the server: %w", err)
	}
	defer context.AfterFunc(ctx, func() { _ = child.Process.Signal(syscall.SIGTERM) })()

	_, _ = io.Copy(os.Stderr, startupLog) // a log that is lost is no reason to fail
	if n, _ := ready.Read(make([]byte, 1)); n == 1 && ctx.Err() == nil {
		return nil
	}
	_ = child.Wait() // the state says more
	if code := child.ProcessState.ExitCode(); code > 0 {
		return ChildError{code}
	}
	return fmt.Errorf("the server was stopped while it was starting (%v)", child.ProcessState)
}

// Ready lets the parent exit. It does nothing in a process that was not detached.
func Ready() error {
	if !IsChild() {
		return nil
	}
	if err := unix.Dup2(logFD, unix.Stderr); err != nil {
		return fmt.Errorf("cannot detach the log: %w", err)
	}
	_, _ = unix.Write(readyFD, []byte{1}) // a parent that is gone need not know
	return errors.Join(unix.Close(logFD), unix.Close(readyFD))
}
