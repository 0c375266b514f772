package service

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

func TestBarriersAreSharedOnASlowLinkButNeverPredateTheirCaller(t *testing.T) {
	const callers = 1000
	for roundTrip, want := range map[time.Duration]int32{time.Millisecond: callers, 200 * time.Millisecond: 22} {
		synctest.Test(t, func(t *testing.T) {
			var (
				requests atomic.Int32
				running  sync.WaitGroup
			)
			start := time.Now()
			b := barriers{ask: func(context.Context) (plan.Barrier, error) {
				requests.Add(1)
				defer time.Sleep(roundTrip)
				return plan.Barrier{Clock: time.Since(start)}, nil
			}}
			_, _ = b.next(t.Context()) // measures the link
			requests.Store(0)
			for range callers {
				running.Go(func() {
					called := time.Since(start)
					barrier, err := b.next(t.Context())
					if took := time.Since(start) - called; err != nil || barrier.Clock < called || took > roundTrip*5/4 {
						t.Errorf("called at %v, asked at %v, took %v: %v", called, barrier.Clock, took, err)
					}
				})
				time.Sleep(time.Millisecond)
			}
			if running.Wait(); requests.Load() > want || requests.Load() < want-2 {
				t.Errorf("%d requests with a round trip of %v", requests.Load(), roundTrip)
			}
		})
	}
}
