package caller

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/child"
	"github.com/cloakroom/cloakroom/internal/bench/workload"
)

// Process is a caller that waits for rounds. After an error it is good only for Stop.
type Process struct {
	child   *child.Process
	orders  io.Writer
	pipe    *os.File
	tallies *bufio.Reader
}

// StartGo runs command, which has to hand its last argument to Work.
func StartGo(ctx context.Context, command []string, job Job) (*Process, error) {
	encoded, err := json.Marshal(job)
	if err != nil {
		return nil, err
	}
	return start(ctx, exec.Command(command[0], append(slices.Clone(command[1:]), string(encoded))...))
}

// start returns once the caller has played a first pass.
func start(ctx context.Context, cmd *exec.Cmd) (*Process, error) {
	// Unlike a StdoutPipe, this one takes a deadline and outlives the child.
	pipe, childsEnd, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	cmd.Stdout = childsEnd
	p := &Process{pipe: pipe, tallies: bufio.NewReader(pipe)}
	if p.orders, err = cmd.StdinPipe(); err == nil {
		p.child, err = child.Launch(cmd)
	}
	_ = childsEnd.Close() // nothing was written through this copy
	if err != nil {
		return nil, errors.Join(err, pipe.Close())
	}
	if _, err := p.Play(ctx, 0); err != nil {
		return nil, errors.Join(err, p.Stop())
	}
	return p, nil
}

// Begin starts a round, and does not wait for it.
func (p *Process) Begin(length time.Duration) error {
	_, err := fmt.Fprintln(p.orders, length.Nanoseconds())
	return err
}

// Await returns the tally of the round that was begun.
func (p *Process) Await(ctx context.Context) (tally workload.Tally, err error) {
	defer context.AfterFunc(ctx, func() { _ = p.pipe.SetReadDeadline(time.Now()) })()
	_, err = fmt.Fscanln(p.tallies, &tally.Ops, &tally.Elapsed)
	if errors.Is(err, io.EOF) {
		// A kill at this point would cut off the caller's last words.
		p.child.AwaitExit(ctx)
	}
	if err != nil {
		return tally, cmp.Or(ctx.Err(), fmt.Errorf("a caller gave no tally: %w", err))
	}
	return tally, nil
}

// Play is Begin, then Await.
func (p *Process) Play(ctx context.Context, length time.Duration) (workload.Tally, error) {
	if err := p.Begin(length); err != nil {
		return workload.Tally{}, err
	}
	return p.Await(ctx)
}

// Stop sends SIGKILL, and waits. If the caller had failed, it returns its words.
func (p *Process) Stop() error { return errors.Join(p.child.Stop(), p.pipe.Close()) }
