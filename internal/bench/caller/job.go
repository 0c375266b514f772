package caller

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/workload"
)

// Operation is what a caller repeats.
type Operation string

// Mixed plays a trace on items that are already stored. The others pass over the
// keys in order, and store what they need first, untimed.
const (
	Get       Operation = "get"
	Set       Operation = "set"
	Delete    Operation = "delete"
	Increment Operation = "increment"
	Mixed     Operation = "mixed"
)

// mixedStride requests are played between two looks at the clock. It is small,
// so that processes which start a round together also end it together.
const mixedStride = 64

// Job is one caller's work.
type Job struct {
	Way             Way
	Path            string
	Operation       Operation
	Keys, ValueSize int

	// These shape the trace of Mixed.
	Mix         workload.Mix
	TraceLength int
	Seed        uint64
}

// Work is a caller's process: it plays a round for each line of orders.
func Work(ctx context.Context, job Job, orders io.Reader, tallies io.Writer) (err error) {
	client, err := Dial(ctx, job.Way, job.Path, workload.NewDataset(job.Keys, job.ValueSize))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, client.Close()) }()
	plan, err := job.plan(client)
	if err != nil {
		return err
	}
	lines := bufio.NewScanner(orders)
	for lines.Scan() {
		length, err := strconv.ParseInt(lines.Text(), 10, 64)
		if err != nil {
			return err
		}
		tally, err := plan.playRound(ctx, time.Duration(length))
		if err != nil {
			return fmt.Errorf("%s: %w", job.Operation, err)
		}
		if _, err := fmt.Fprintln(tallies, tally.Ops, tally.Elapsed.Nanoseconds()); err != nil {
			return err
		}
	}
	return lines.Err()
}

// plan repeats a pass of calls, and times each pass as a whole.
type plan struct {
	calls, passes  int
	prepare, timed func(workload.Key) error
	usesUpItems    bool
}

func (j Job) plan(c *Client) (*plan, error) {
	p := &plan{calls: j.Keys, prepare: c.Set}
	switch j.Operation {
	case Get:
		p.timed = c.Get
	case Set:
		p.timed = c.Set
	case Delete:
		p.timed, p.usesUpItems = c.delete, true
	case Increment:
		p.prepare = c.setZero
		p.timed = func(key workload.Key) error { return c.incrementTo(key, uint64(p.passes)+1) }
	case Mixed:
		requests := c.data.Trace(j.Mix, j.TraceLength, j.Seed).Cursor()
		p.calls, p.prepare = mixedStride, nil
		p.timed = func(workload.Key) error {
			op := requests.Next()
			if op.IsSet() {
				return c.Set(op.Key())
			}
			return c.Get(op.Key())
		}
	default:
		return nil, fmt.Errorf("there is no operation named %q", j.Operation)
	}
	return p, nil
}

// playRound makes one pass at least.
func (p *plan) playRound(ctx context.Context, length time.Duration) (tally workload.Tally, err error) {
	for begun := time.Now(); ctx.Err() == nil && (tally.Ops == 0 || time.Since(begun) < length); p.passes++ {
		if p.prepare != nil && (p.passes == 0 || p.usesUpItems) {
			if err := p.pass(p.prepare); err != nil {
				return tally, err
			}
		}
		start := time.Now()
		if err := p.pass(p.timed); err != nil {
			return tally, err
		}
		tally.Elapsed += time.Since(start)
		tally.Ops += p.calls
	}
	return tally, ctx.Err()
}

func (p *plan) pass(call func(workload.Key) error) error {
	for key := range workload.Key(p.calls) {
		if err := call(key); err != nil {
			return err
		}
	}
	return nil
}
