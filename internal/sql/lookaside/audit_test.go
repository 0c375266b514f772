package lookaside

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cloakroom/cloakroom/internal/integrity"
	"github.com/cloakroom/cloakroom/internal/seal"
	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

// court is a home whose answers to charges can be lost, with an edge that drops nothing.
type court struct {
	peers
	epoch, seq     atomic.Uint64
	losing, proved atomic.Bool
	dropRequests   int
}

func (c *court) Barrier(context.Context) (plan.Barrier, error) {
	return plan.Barrier{Position: clue.Position{Epoch: clue.Epoch(c.epoch.Load() + 1), Seq: c.seq.Add(1)}}, nil
}

func (c *court) Judge(ctx context.Context, _ plan.Charge) (bool, error) {
	if c.losing.Load() {
		<-ctx.Done()
		return false, ctx.Err()
	}
	return c.proved.Load(), nil
}

func (c *court) Fill(fill clue.Fill) {
	if len(fill.Sealed) == 0 {
		c.dropRequests++
	} else {
		c.sealed = fill.Sealed
	}
}

func lookUp(cache *Cache) (response []byte, fetch *Fetch) {
	return cache.NewClient().Lookup(Request{Lease: cache.Lease(), Plan: auditedPlan})
}

var auditedPlan = &plan.Plan{Reads: []plan.Read{{Watch: plan.Watch{Table: "items", Blind: true}}}}

// afterADifference has filled "old", and then audited that against "new".
func afterADifference(t *testing.T, c *court) *Cache {
	cache := New(seal.NewKey(), c, c, Options{MaxAge: time.Hour, AuditShare: 1})
	go cache.Run(t.Context())
	synctest.Wait()
	for _, response := range []string{"old", "new"} {
		_, fetch := lookUp(cache)
		fetch.Finish([]byte(response))
	}
	cache.options.AuditShare = 0
	return cache
}

func TestAnInnocentDifferenceIsDroppedCountedAndLogged(t *testing.T) {
	var log bytes.Buffer
	defer slog.SetDefault(slog.Default())
	slog.SetDefault(slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelWarn})))
	synctest.Test(t, func(t *testing.T) {
		c := &court{}
		cache := afterADifference(t, c)
		time.Sleep(clue.Lease)
		response, fetch := lookUp(cache)
		if response != nil || fetch == nil {
			t.Fatalf("the next lookup gave %q, want a miss", response)
		}
		fetch.Finish([]byte("new"))
		if response, _ := lookUp(cache); string(response) != "new" {
			t.Errorf("after a new fill the lookup gave %q, want a hit with the new result", response)
		}
		if c.dropRequests != 1 {
			t.Errorf("the edge got %d requests to drop the result, want 1", c.dropRequests)
		}
		if got := cache.Counters.AuditDifferences.Load(); got != 1 {
			t.Errorf("%d differences were counted, want 1", got)
		}
		if err := cache.Tampered(); err != nil {
			t.Errorf("Tampered() = %v, want nil", err)
		}
	})
	if got := log.String(); !strings.Contains(got, "differs from the database's") || !strings.Contains(got, "items") {
		t.Errorf("the log has %q, want the difference and its table", got)
	}
}

func TestAChargeIsPressedUntilHomeAnswers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := &court{}
		c.losing.Store(true)
		c.proved.Store(true)
		cache := afterADifference(t, c)
		time.Sleep(time.Minute)
		if got := cache.Counters.OpenCharges.Load(); got != 1 {
			t.Errorf("%d charges are open while all are lost, want 1", got)
		}
		c.losing.Store(false)
		time.Sleep(chargeTimeout + 2*chargeRetry)
		if err := cache.Tampered(); !errors.Is(err, integrity.ErrTampered) {
			t.Errorf("Tampered() = %v, want the edge convicted", err)
		}
	})
}

func TestAChargeThatOutlivesItsEpochIsCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := &court{}
		c.losing.Store(true)
		cache := afterADifference(t, c)
		c.epoch.Add(1)
		time.Sleep(time.Minute)
		if open, abandoned := cache.Counters.OpenCharges.Load(), cache.Counters.AbandonedCharges.Load(); open != 0 || abandoned != 1 {
			t.Errorf("%d charges are open and %d abandoned, want 0 and 1", open, abandoned)
		}
	})
}

func TestARefutedResultStaysRefusedWhenTheListOverflows(t *testing.T) {
	e := newEpoch(seal.NewKey(), 1)
	for n := range uint64(maxRefuted + 1) {
		var key clue.Key
		binary.BigEndian.PutUint64(key[:], n)
		e.refute(key, 5)
	}
	if len(e.refuted.upTo) > maxRefuted {
		t.Errorf("the list has %d keys, want at most %d", len(e.refuted.upTo), maxRefuted)
	}
	if old, fresh := e.isRefuted(clue.Key{}, 5), e.isRefuted(clue.Key{}, 6); !old || fresh {
		t.Errorf("the first key's refuted result is refused: %v, and a later one: %v; want true and false", old, fresh)
	}
}
