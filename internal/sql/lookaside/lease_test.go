package lookaside

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cloakroom/cloakroom/internal/seal"
	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

// peers stands for a home and an edge that can each be down, or slow.
type peers struct {
	Home
	homeDown, edgeDown, suspended bool
	delay, roundTrip              time.Duration
	sealed                        []byte
}

func failIf(down bool) error {
	if down {
		return errors.New("down")
	}
	return nil
}

func (p *peers) Barrier(ctx context.Context) (plan.Barrier, error) {
	if p.roundTrip > 0 {
		select {
		case <-time.After(p.roundTrip):
		case <-ctx.Done():
			return plan.Barrier{}, ctx.Err()
		}
	}
	return plan.Barrier{Position: clue.Position{Epoch: 1, Seq: 1}}, failIf(p.homeDown)
}

func (p *peers) Await(context.Context, clue.Position) error { return failIf(p.edgeDown) }
func (p *peers) Fill(fill clue.Fill)                        { p.sealed = fill.Sealed }

func (p *peers) Suspend(context.Context) error {
	p.suspended = !p.edgeDown
	return failIf(p.edgeDown)
}

func (p *peers) Lookup(clue.Lookup) clue.Answer {
	if time.Sleep(p.delay); p.sealed == nil {
		return clue.Answer{Outcome: clue.Miss}
	}
	return clue.Answer{Outcome: clue.Hit, Sealed: p.sealed}
}

func TestAFenceIsConfirmedSuspendsOrOutlastsTheLeases(t *testing.T) {
	for _, test := range []struct {
		peers     peers
		suspended bool
		wait      time.Duration
	}{
		{peers{}, false, 0},
		{peers{homeDown: true}, true, 0},
		{peers{edgeDown: true}, false, clue.Lease},
		{peers{roundTrip: clue.Lease * 3 / 4}, false, clue.Lease * 3 / 4},
		{peers{roundTrip: time.Hour}, false, clue.Lease},
	} {
		synctest.Test(t, func(t *testing.T) {
			start := time.Now()
			New(seal.NewKey(), &test.peers, &test.peers, Options{}).Fence(Dirty)
			if test.peers.suspended != test.suspended || time.Since(start) != test.wait {
				t.Errorf("%+v after %v", test.peers, time.Since(start))
			}
		})
	}
}

func TestAnAnswerThatOutlastsTheLeaseIsNoHit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := &peers{}
		cache := New(seal.NewKey(), p, p, Options{MaxAge: time.Hour})
		cache.Fence(Dirty)
		client, request := cache.NewClient(), Request{Lease: cache.Lease(), Plan: &plan.Plan{}}
		_, fetch := client.Lookup(request)
		fetch.Finish([]byte("rows"))
		if response, _ := client.Lookup(request); string(response) != "rows" {
			t.Fatalf("got %q", response)
		}
		p.delay = clue.Lease
		if response, _ := client.Lookup(request); response != nil || cache.Lease() != nil {
			t.Errorf("got %q without a lease", response)
		}
	})
}

func TestALeaseIsHeldWithoutABreakOverASlowLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := &peers{roundTrip: clue.Lease * 3 / 4}
		cache := New(seal.NewKey(), p, p, Options{})
		go cache.Run(t.Context())
		time.Sleep(clue.Lease)
		for range 500 {
			if time.Sleep(clue.Lease / 100); cache.Lease() == nil {
				t.Fatal("the lease has lapsed")
			}
		}
	})
}

func TestAResultIsFilledOverAnyLinkThatHoldsALease(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := &peers{roundTrip: clue.Lease * 3 / 4}
		cache := New(seal.NewKey(), p, p, Options{MaxAge: time.Hour})
		cache.Fence(Dirty)
		_, fetch := cache.NewClient().Lookup(Request{Lease: cache.Lease(), Plan: &plan.Plan{}})
		if fetch.Finish([]byte("rows")); p.sealed == nil {
			t.Error("nothing was filled")
		}
	})
}
