package capacity

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/cloakroom/cloakroom/internal/bench/sqlbench/webapp"
)

const (
	deadlockDetected = "40P01"
	// givenUp is the least time that counts for an interaction that was not served.
	givenUp = 5 * deadline
)

// trial is what became of the interactions that began within a window.
type trial struct {
	users int
	// times has how long each took. One that failed or was given up took too long.
	times []time.Duration
	// queued counts those that found no idle connection.
	queued int
	usage
}

// percentile is the time within which the required share were served.
func (t *trial) percentile() time.Duration {
	if len(t.times) == 0 {
		return deadline
	}
	return t.times[int(math.Ceil(promptShare*float64(len(t.times))))-1]
}

func (t *trial) passed() bool { return t.percentile() < deadline }

// crowdRun is a trial under way.
type crowdRun struct {
	*site
	opens, closes time.Time
	// over is closed when users should begin nothing more.
	over chan struct{}

	mu    sync.Mutex
	trial trial
}

// try lets the queues settle before the window, and keeps the load up after it until
// every interaction of the window has met the deadline or missed it.
func (s *site) try(ctx context.Context, users int, window time.Duration, seed uint64) (*trial, error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	opens := time.Now().Add(window / 3)
	run := crowdRun{site: s, opens: opens, closes: opens.Add(window), over: make(chan struct{}), trial: trial{users: users}}
	var crowd sync.WaitGroup
	for i, user := range s.crowd(users) {
		crowd.Go(func() {
			if err := run.browse(ctx, user, rand.New(rand.NewPCG(seed, uint64(i)))); err != nil {
				fail(err)
			}
		})
	}
	sleepUntil(ctx, run.opens)
	before, firstErr := s.read(ctx)
	sleepUntil(ctx, run.closes)
	after, secondErr := s.read(ctx)
	sleepUntil(ctx, run.closes.Add(deadline))
	close(run.over)
	crowd.Wait()
	if err := context.Cause(ctx); err != nil {
		return nil, err
	}
	run.trial.usage = after.since(before)
	slices.Sort(run.trial.times)
	return &run.trial, errors.Join(firstErr, secondErr)
}

// browse starts by thinking. The exponential distribution has no memory, so requests
// arrive at their full rate from the first moment.
func (r *crowdRun) browse(ctx context.Context, user *webapp.User, random *rand.Rand) error {
	for due := time.Now(); ; due = time.Now() {
		// Time counts from when the request was due, however late this goroutine wakes.
		due = due.Add(time.Duration(random.ExpFloat64() * float64(meanThink)))
		select {
		case <-r.over:
			return nil
		case <-time.After(time.Until(due)):
		}
		queued := len(r.pool) == 0
		served, err := r.interact(ctx, user)
		if err != nil {
			return err
		}
		took := time.Since(due)
		if !served {
			took = max(took, givenUp)
		}
		r.record(due, took, queued)
	}
}

func (r *crowdRun) interact(ctx context.Context, user *webapp.User) (served bool, err error) {
	select {
	case <-r.over:
		return false, nil
	case conn := <-r.pool:
		err := user.Interact(ctx, conn, r.remember)
		r.pool <- conn
		if refusal := new(pgconn.PgError); errors.As(err, &refusal) && refusal.Code == deadlockDetected {
			return false, nil
		}
		return true, err
	}
}

func (r *crowdRun) record(due time.Time, took time.Duration, queued bool) {
	if due.Before(r.opens) || due.After(r.closes) {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.trial.times = append(r.trial.times, took)
	if queued {
		r.trial.queued++
	}
}

func sleepUntil(ctx context.Context, moment time.Time) {
	select {
	case <-ctx.Done():
	case <-time.After(time.Until(moment)):
	}
}
