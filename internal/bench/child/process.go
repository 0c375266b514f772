package child

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"time"
)

// outputGrace bounds the wait for a pipe that a grandchild keeps open.
const outputGrace = time.Second

// Process is a running child. It dies with this process, however that ends.
type Process struct {
	cmd    *exec.Cmd
	stderr bytes.Buffer // readable once exited is closed
	exited chan struct{}
}

// Launch starts cmd, and keeps its standard error to explain an early end.
func Launch(cmd *exec.Cmd) (*Process, error) {
	p := &Process{cmd: cmd, exited: make(chan struct{})}
	cmd.Stderr, cmd.WaitDelay = &p.stderr, outputGrace
	// In a group of its own the child misses the terminal's Ctrl-C, which
	// would otherwise show up here as a broken connection.
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}

	started := make(chan error)
	go p.supervise(started)
	if err := <-started; err != nil {
		return nil, err
	}
	return p, nil
}

// Stop kills the child. It is an error if the child had ended by itself.
func (p *Process) Stop() error {
	_ = p.cmd.Process.Kill()
	<-p.exited
	if status, ok := p.cmd.ProcessState.Sys().(syscall.WaitStatus); ok && status.Signal() == syscall.SIGKILL {
		return nil
	}
	return p.exitError()
}

// Shutdown sends signal, and waits for the child to exit with success. It kills
// the child if ctx ends first.
func (p *Process) Shutdown(ctx context.Context, signal os.Signal) error {
	if p.cmd.Process.Signal(signal) != nil {
		return p.Stop()
	}
	if p.AwaitExit(ctx); ctx.Err() != nil {
		_ = p.Stop()
		return ctx.Err()
	}
	if !p.cmd.ProcessState.Success() {
		return p.exitError()
	}
	return nil
}

// AwaitExit returns once the child or ctx has ended.
func (p *Process) AwaitExit(ctx context.Context) {
	select {
	case <-ctx.Done():
	case <-p.exited:
	}
}

func (p *Process) supervise(started chan<- error) {
	// Pdeathsig follows the thread that forked, so that thread has to stay.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	defer close(p.exited)
	err := p.cmd.Start()
	started <- err
	if err == nil {
		_ = p.cmd.Wait()
	}
}

func (p *Process) exitError() error {
	return fmt.Errorf("%v ended early (%v): %s", p.cmd, p.cmd.ProcessState, bytes.TrimSpace(p.stderr.Bytes()))
}
