package lookaside

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cloakroom/cloakroom/internal/seal"
	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

// sharedLink has one queue for replies from the database and from home.
type sharedLink struct {
	peers
	// latency is that of the link, and the others what each server adds.
	latency, query, round time.Duration
	// perReply is how long the database's reply occupies the link.
	perReply time.Duration

	mu   sync.Mutex
	idle time.Time
}

func (l *sharedLink) cross(occupies time.Duration) time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.idle = time.Now().Add(max(time.Until(l.idle), 0) + occupies)
	return time.Until(l.idle) + l.latency
}

func (l *sharedLink) Barrier(ctx context.Context) (plan.Barrier, error) {
	return (&peers{roundTrip: l.round + l.cross(0)}).Barrier(ctx)
}

// rush has 200 sessions miss without a pause. Once they have settled, it counts the
// reads that are answered in a second, and those that found no lease.
func rush(t *testing.T, l *sharedLink) (perSecond float64, leaseless int64) {
	const settle, measure = 20 * time.Second, 10 * time.Second
	synctest.Test(t, func(t *testing.T) {
		ctx, stop := context.WithCancel(t.Context())
		cache := New(seal.NewKey(), l, l, Options{})
		var running sync.WaitGroup
		running.Go(func() { cache.Run(ctx) })
		time.Sleep(clue.Lease)
		cache.AwaitTurn()() // the link was once quick
		var reads, bypasses atomic.Int64
		for range 200 {
			running.Go(func() {
				for ctx.Err() == nil {
					answered := func() {}
					if cache.AwaitDrain(); cache.Lease() != nil {
						answered = cache.AwaitTurn()
					} else {
						bypasses.Add(1)
					}
					time.Sleep(l.query + l.cross(l.perReply))
					answered()
					reads.Add(1)
				}
			})
		}
		time.Sleep(settle)
		reads.Store(0)
		bypasses.Store(0)
		time.Sleep(measure)
		perSecond, leaseless = float64(reads.Load())/measure.Seconds(), bypasses.Load()
		stop()
		running.Wait()
	})
	return perSecond, leaseless
}

func TestARushOfMissesKeepsTheLeaseAndTheThroughput(t *testing.T) {
	const ms = time.Millisecond
	for name, test := range map[string]struct {
		link      *sharedLink
		perSecond float64
	}{
		"a narrow link":      {&sharedLink{latency: 200 * ms, perReply: 10 * ms}, 100},
		"a long narrow link": {&sharedLink{latency: 550 * ms, perReply: 10 * ms}, 100},
		"a long wide link":   {&sharedLink{latency: 600 * ms}, 200 / 0.6},
		"slow queries":       {&sharedLink{latency: ms, query: 1000 * ms}, 200},
		"a slow home":        {&sharedLink{latency: 100 * ms, round: 600 * ms}, 2000},
	} {
		if perSecond, leaseless := rush(t, test.link); perSecond < 0.9*test.perSecond || leaseless > 0 {
			t.Errorf("%s: %.0f reads a second, want %.0f; %d found no lease", name, perSecond, test.perSecond, leaseless)
		}
	}
}

func TestNoReadWaitsLongForATurnOrForAHomeThatIsDown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := &peers{homeDown: true}
		cache, start := New(seal.NewKey(), p, p, Options{}), time.Now()
		if cache.AwaitDrain(); time.Since(start) > 0 {
			t.Errorf("waited %v for an empty link to drain", time.Since(start))
		}
		cache.throttle.window = leastWindow
		var reads sync.WaitGroup
		for range 10 * leastWindow {
			reads.Go(func() { cache.AwaitTurn() }) // none is ever answered
		}
		if reads.Wait(); time.Since(start) != mostDelay {
			t.Errorf("the last turn came after %v", time.Since(start))
		}
		time.Sleep(turnLength)
		if synctest.Wait(); cache.throttle.out != 0 {
			t.Errorf("%d turns were never freed", cache.throttle.out)
		}
	})
}

func TestASlowQueryAloneIsNoFullLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := &peers{}
		cache := New(seal.NewKey(), p, p, Options{})
		go cache.Run(t.Context())
		cache.AwaitTurn()()
		answered := cache.AwaitTurn()
		time.Sleep(clue.Lease)
		if answered(); cache.throttle.full() {
			t.Error("the link counts as full, though renewals are prompt")
		}
	})
}

func TestSlowQueriesKeepNoTurnsFromOthersOnAnEmptyLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := &peers{}
		cache := New(seal.NewKey(), p, p, Options{})
		go cache.Run(t.Context())
		for range 50 { // a light load, which leaves the window small
			answered := cache.AwaitTurn()
			time.Sleep(70 * time.Millisecond)
			answered()
		}
		for cache.throttle.hasRoom() {
			cache.AwaitTurn() // it waits for a lock, say
		}
		start := time.Now()
		if cache.AwaitTurn()(); time.Since(start) > 2*renewInterval {
			t.Errorf("a quick read waited %v behind slow ones", time.Since(start))
		}
		time.Sleep(turnLength)
		if synctest.Wait(); cache.throttle.out != 0 {
			t.Errorf("%d turns are out", cache.throttle.out)
		}
	})
}
