package cachetest

import (
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// patience bounds every wait. It is there to end a hang, not to measure speed.
const patience = 30 * time.Second

// Process is a program that runs until its test ends, at the latest.
type Process struct {
	t      testing.TB
	cmd    *exec.Cmd
	log    lockedBuffer
	exited chan struct{}
}

// Start runs a program, and collects its output as its log.
func Start(t testing.TB, program string, args ...string) *Process {
	t.Helper()
	p := &Process{t: t, cmd: exec.Command(program, args...), exited: make(chan struct{})}
	p.cmd.Stdout, p.cmd.Stderr, p.cmd.WaitDelay = &p.log, &p.log, patience
	if err := p.cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		_ = p.cmd.Wait() // Wait reports the exit code
		close(p.exited)
	}()
	t.Cleanup(func() {
		p.Stop(syscall.SIGKILL)
		if t.Failed() {
			t.Logf("log of %v:\n%s", p.cmd.Args, p.Log())
		}
	})
	return p
}

// Pid returns the process's id.
func (p *Process) Pid() int { return p.cmd.Process.Pid }

// Log returns the output so far.
func (p *Process) Log() string { return p.log.String() }

// AwaitLog waits for the log to match pattern, and returns the submatches.
func (p *Process) AwaitLog(pattern string) (match []string) {
	p.t.Helper()
	wanted := regexp.MustCompile(pattern)
	Eventually(p.t, "a log line like "+pattern, func() bool {
		ended := p.ended()
		if match = wanted.FindStringSubmatch(p.Log()); match == nil && ended {
			p.t.Fatalf("%v, and no log line like %s", p.cmd.ProcessState, pattern)
		}
		return match != nil
	})
	return match
}

// Signal does nothing to a process that has ended.
func (p *Process) Signal(signal os.Signal) { _ = p.cmd.Process.Signal(signal) }

// Stop is Signal, then Wait.
func (p *Process) Stop(signal os.Signal) (exitCode int) {
	p.t.Helper()
	p.Signal(signal)
	return p.Wait()
}

// Wait returns -1 if a signal killed the process.
func (p *Process) Wait() (exitCode int) {
	p.t.Helper()
	Eventually(p.t, "the process to end", p.ended)
	return p.cmd.ProcessState.ExitCode()
}

func (p *Process) ended() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Eventually waits for done to be true.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

type lockedBuffer struct {
	mutex sync.Mutex
	text  strings.Builder
}

func (b *lockedBuffer) Write(data []byte) (int, error) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return b.text.Write(data)
}

func (b *lockedBuffer) String() string {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return b.text.String()
}
