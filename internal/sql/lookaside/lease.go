package lookaside

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
	"github.com/cloakroom/cloakroom/internal/sql/usage"
)

const (
	renewInterval = clue.Lease / 5
	// readPatience bounds what a fence may add to a read that has no plan yet.
	readPatience = clue.Lease / 2
	// clockSlack allows for clocks that run at different rates.
	clockSlack = clue.Lease / 100
)

// Lease says that the edge has applied every commit that was visible when it was
// asked for. It is good for clue.Lease from then.
type Lease struct {
	plan.Barrier
	asked time.Time
	epoch *epoch
}

func (l *Lease) age() time.Duration { return time.Since(l.asked) }
func (l *Lease) valid() bool        { return l != nil && l.age() < clue.Lease-clockSlack }

// Lease returns nil if there is no valid one.
func (c *Cache) Lease() *Lease {
	if lease := c.lease.Load(); lease.valid() {
		return lease
	}
	return nil
}

// Run keeps the lease fresh until ctx ends. Renewals overlap, so that a lease is
// held without a break over a link whose round trip takes most of one.
func (c *Cache) Run(ctx context.Context) {
	var running sync.WaitGroup
	defer running.Wait()
	if sink, ok := c.home.(usage.Sink); ok {
		running.Go(func() { c.usage.Run(ctx, sink) })
	}
	running.Go(func() { c.pressCharges(ctx) })
	var held atomic.Bool
	for {
		running.Go(func() {
			err := c.renew(ctx, clue.Lease)
			switch {
			case err == nil && held.CompareAndSwap(false, true):
				slog.Info("the gateway is caching")
			case err != nil && c.Lease() == nil && ctx.Err() == nil && held.CompareAndSwap(true, false):
				slog.Warn("the gateway has lost its lease; queries go to the database", "error", err)
			}
		})
		select {
		case <-ctx.Done():
			return
		case <-time.After(renewInterval):
		}
	}
}

func (c *Cache) renew(ctx context.Context, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	asked := time.Now()
	barrier, err := c.home.Barrier(ctx)
	if err == nil {
		err = c.edge.Await(ctx, barrier.Position)
	}
	c.renewal.Lock()
	defer c.renewal.Unlock()
	switch old := c.lease.Load(); {
	case old != nil && old.asked.After(asked):
		return err // a later attempt has succeeded
	case err != nil:
	case old != nil && old.Position.Epoch == barrier.Position.Epoch:
		c.lease.Store(&Lease{barrier, asked, old.epoch})
	default:
		c.lease.Store(&Lease{barrier, asked, newEpoch(c.key, barrier.Position.Epoch)})
	}
	c.failing.Store(err != nil)
	return err
}

// Risk is how likely it is that a session has written.
type Risk byte

const (
	// Clean means that it has not.
	Clean Risk = iota
	// Unproved is a read with no plan yet, which calls nothing unfamiliar. It can
	// only have written through a view, a policy or an operator.
	Unproved
	// Dirty is anything else.
	Dirty
)

// Fence returns once no gateway of this edge can serve a result from before the
// commits that are visible now. It cannot fail, and takes at most clue.Lease.
func (c *Cache) Fence(risk Risk) {
	leasesEnd := time.Now().Add(clue.Lease)
	ctx, cancel := context.WithDeadline(context.Background(), leasesEnd)
	defer cancel()
	patience := clue.Lease
	if risk == Unproved {
		patience = readPatience
	}
	if !c.failing.Load() && c.renew(ctx, patience) == nil {
		return
	}
	if c.Counters.Unconfirmed.Add(1); !time.Now().Before(leasesEnd) {
		return
	}
	// With nobody to tell, all that is left is to outlast the leases. Doing so for
	// unproved reads would make every read slow for as long as the outage lasts.
	if risk == Unproved {
		ctx, cancel = context.WithTimeout(ctx, clue.Lease/20)
		defer cancel()
	}
	if c.edge.Suspend(ctx) != nil && risk == Dirty {
		<-ctx.Done()
	}
}
