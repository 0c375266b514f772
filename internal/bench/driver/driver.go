// Package driver puts load on a memcached server over its text protocol.
//
// The driver competes with the server for the CPU, so it does little: one
// thread serves all connections through epoll, allocates nothing, and spends
// one write on each batch of requests. A connection sends its next batch once
// the last is fully answered. Every reply is compared with the expected bytes.
package driver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/internal/bench/workload"
)

const (
	defaultTimeout = 30 * time.Second
	// checkInterval is how often a run looks for cancellation and stalls.
	checkInterval = 50 * time.Millisecond
)

// Options shape the load.
type Options struct {
	Connections int
	// Depth is the number of requests in a batch.
	Depth int
	// FillOnMiss answers a miss with a set, in the connection's next batch.
	// Without it a miss fails the run.
	FillOnMiss bool
	// Timeout bounds the wait for one batch. Zero picks a generous default.
	Timeout time.Duration
}

// Driver is a workload.Runner. After an error it is good only for Close.
type Driver struct {
	addr    string
	options Options
	epoll   int
	conns   []*conn
	events  []unix.EpollEvent
}

// Dial connects to addr, which is HOST:PORT or the path of a Unix socket.
func Dial(ctx context.Context, addr string, data *workload.Dataset, options Options) (*Driver, error) {
	options.Timeout = cmp.Or(options.Timeout, defaultTimeout)
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	d := &Driver{addr: addr, options: options, epoll: epoll, events: make([]unix.EpollEvent, options.Connections)}
	for index := range options.Connections {
		fd, err := DialDescriptor(ctx, addr)
		if err != nil {
			return nil, errors.Join(err, d.Close())
		}
		c := newConn(fd, epoll, index, newBatch(data, options.FillOnMiss))
		d.conns = append(d.conns, c)
		if err := c.watch(unix.EPOLL_CTL_ADD, unix.EPOLLIN); err != nil {
			return nil, errors.Join(err, d.Close())
		}
	}
	return d, nil
}

// Close closes the connections.
func (d *Driver) Close() error {
	err := unix.Close(d.epoll)
	for _, c := range d.conns {
		err = errors.Join(err, unix.Close(c.fd))
	}
	return err
}

// Run sends requests until limit, and returns once all are answered.
func (d *Driver) Run(ctx context.Context, requests *workload.Cursor, limit workload.Limit) (workload.Tally, error) {
	r := run{Driver: d, requests: requests, limit: limit}
	if err := r.loop(ctx); err != nil {
		return workload.Tally{}, fmt.Errorf("%s: %w", d.addr, err)
	}
	return r.tally, nil
}

// run is the state of one call of Run. Its clock is tally.Elapsed.
type run struct {
	*Driver
	requests *workload.Cursor
	limit    workload.Limit
	tally    workload.Tally
	busy     int // connections that await replies
}

func (r *run) loop(ctx context.Context) error {
	start := time.Now()
	for _, c := range r.conns {
		if err := r.sendBatch(c); err != nil {
			return err
		}
	}
	for nextCheck := time.Duration(0); r.busy > 0; {
		ready, err := unix.EpollWait(r.epoll, r.events, int(checkInterval.Milliseconds()))
		if err != nil && !errors.Is(err, unix.EINTR) {
			return os.NewSyscallError("epoll_wait", err)
		}
		r.tally.Elapsed = time.Since(start)
		for _, event := range r.events[:max(ready, 0)] {
			if err := r.serve(r.conns[event.Fd], event.Events); err != nil {
				return err
			}
		}
		if r.tally.Elapsed >= nextCheck {
			if err := cmp.Or(ctx.Err(), r.checkStalls()); err != nil {
				return err
			}
			nextCheck = r.tally.Elapsed + checkInterval
		}
	}
	r.tally.Elapsed = time.Since(start)
	return nil
}

func (r *run) serve(c *conn, events uint32) error {
	if events&unix.EPOLLOUT != 0 {
		if err := c.flush(); err != nil {
			return err
		}
	}
	if events&^unix.EPOLLOUT == 0 {
		return nil
	}
	wasBusy := !c.batch.answered()
	if err := c.receive(); err != nil || !wasBusy || !c.batch.answered() {
		return err
	}
	r.busy--
	r.tally.Misses += len(c.batch.missed)
	return r.sendBatch(c)
}

func (r *run) sendBatch(c *conn) error {
	count := 0
	if r.tally.Elapsed < r.limit.Duration {
		count = min(r.options.Depth, r.limit.Ops-r.tally.Ops)
	}
	c.batch.refill(r.requests, count)
	if c.batch.answered() {
		return nil
	}
	r.tally.Ops += count
	r.busy++
	c.sentAt, c.unsent = r.tally.Elapsed, c.batch.wire
	return c.flush()
}

func (r *run) checkStalls() error {
	for _, c := range r.conns {
		if !c.batch.answered() && r.tally.Elapsed-c.sentAt > r.options.Timeout {
			return fmt.Errorf("no reply within %v: %w", r.options.Timeout, os.ErrDeadlineExceeded)
		}
	}
	return nil
}
