package service

import (
	"context"
	"sync"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/homelink"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

const (
	barriersPerRoundTrip = 4
	// A gap under leastGap is not worth a timer.
	leastGap = 2 * time.Millisecond
	mostGap  = clue.Lease / 20
)

// distantHome is a home whose barriers are shared.
type distantHome struct {
	*homelink.Client
	barriers *barriers
}

func newDistantHome(client *homelink.Client) distantHome {
	return distantHome{client, &barriers{ask: client.Barrier}}
}

func (h distantHome) Barrier(ctx context.Context) (plan.Barrier, error) { return h.barriers.next(ctx) }

// barriers spaces requests out over a slow link, which one for each write would fill.
// Callers only ever share a request that has yet to be sent, so it covers their commits.
type barriers struct {
	ask func(context.Context) (plan.Barrier, error)

	mu     sync.Mutex
	unsent *sharedBarrier
	sent   time.Time
	gap    time.Duration
}

type sharedBarrier struct {
	done    chan struct{}
	barrier plan.Barrier
	err     error
}

func (b *barriers) next(ctx context.Context) (plan.Barrier, error) {
	shared := b.join()
	if shared == nil {
		return b.timedAsk(ctx)
	}
	select {
	case <-shared.done:
		return shared.barrier, shared.err
	case <-ctx.Done():
		return plan.Barrier{}, ctx.Err()
	}
}

// join returns nil if the caller may ask at once.
func (b *barriers) join() *sharedBarrier {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.unsent != nil {
		return b.unsent
	}
	if wait := b.gap - time.Since(b.sent); b.gap >= leastGap && wait > 0 {
		b.unsent = &sharedBarrier{done: make(chan struct{})}
		time.AfterFunc(wait, b.sendShared)
	} else {
		b.sent = time.Now()
	}
	return b.unsent
}

func (b *barriers) sendShared() {
	b.mu.Lock()
	shared := b.unsent
	b.unsent, b.sent = nil, time.Now()
	b.mu.Unlock()
	ctx, cancel := context.WithTimeout(context.Background(), clue.Lease)
	defer cancel()
	shared.barrier, shared.err = b.timedAsk(ctx)
	close(shared.done)
}

func (b *barriers) timedAsk(ctx context.Context) (plan.Barrier, error) {
	start := time.Now()
	barrier, err := b.ask(ctx)
	if err == nil {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.gap = min(time.Since(start)/barriersPerRoundTrip, mostGap)
	}
	return barrier, err
}
