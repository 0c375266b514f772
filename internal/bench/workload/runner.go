package workload

import (
	"context"
	"errors"
	"math"
	"time"
)

// The ways in which a cache fails a run.
var (
	ErrWrongReply = errors.New("wrong reply")
	ErrMissing    = errors.New("a stored item is missing")
)

// Runner sends requests to a cache, and checks every reply.
type Runner interface {
	Run(ctx context.Context, requests *Cursor, limit Limit) (Tally, error)
}

// Limit ends a run at whichever of its bounds comes first.
type Limit struct {
	Ops      int
	Duration time.Duration
}

// Count is the limit of exactly ops requests.
func Count(ops int) Limit { return Limit{Ops: ops, Duration: math.MaxInt64} }

// For is the limit of as many requests as can be started within duration.
func For(duration time.Duration) Limit { return Limit{Ops: math.MaxInt, Duration: duration} }

// Tally is what a run did.
type Tally struct {
	// Ops counts the requests taken from the trace, all of them answered.
	Ops int
	// Misses counts the gets that found nothing, where that is allowed.
	Misses  int
	Elapsed time.Duration
}

// Rate is in requests per second.
func (t Tally) Rate() float64 { return float64(t.Ops) / t.Elapsed.Seconds() }
