package lookaside

// An audit sends a hit's query to the database, and compares the two answers. A difference
// may be innocent: a write that has just committed, or rows in no fixed order. The cached
// result is dropped either way. The edge is convicted only if home's record shows that
// it was told to drop the result, and did not.

import (
	"context"
	"encoding/binary"
	"log/slog"
	"slices"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

const (
	maxRefuted    = 1 << 16
	maxCharges    = 1024
	chargeTimeout = 2 * clue.Lease
	chargeRetry   = clue.Lease / 2
)

// refuted names the results that audits found to differ. The gateway refuses them
// itself, since the edge may keep them, and the request to drop them may be lost.
type refuted struct {
	// upTo has, for a key, the latest stamp that is refused.
	upTo map[clue.Key]uint64
	// floor stands for entries that there was no room for. All stamps below it are refused.
	floor uint64
}

func (e *epoch) refute(key clue.Key, stamp uint64) {
	e.mu.Lock()
	defer e.mu.Unlock()
	r := &e.refuted
	if r.upTo == nil || len(r.upTo) == maxRefuted {
		for _, latest := range r.upTo {
			r.floor = max(r.floor, latest+1)
		}
		r.upTo = map[clue.Key]uint64{}
	}
	r.upTo[key] = max(r.upTo[key], stamp)
}

func (e *epoch) isRefuted(key clue.Key, stamp uint64) bool {
	e.mu.RLock()
	defer e.mu.RUnlock()
	latest, found := e.refuted.upTo[key]
	return stamp < e.refuted.floor || found && stamp <= latest
}

// differs takes an audit whose answer from the database was not the cached one.
func (f *Fetch) differs() {
	c, lease := f.cache, f.request.Lease
	stamp := clue.Position{Epoch: lease.Position.Epoch, Seq: binary.BigEndian.Uint64(f.audited)}
	// An edge may have kept an even older result for the key, or hold one that is newer than the lease.
	lease.epoch.refute(f.key, max(stamp.Seq, lease.Position.Seq))
	c.edge.Fill(clue.Fill{Key: f.key, Stamp: lease.Position})
	c.Counters.AuditDifferences.Add(1)
	slog.Warn("an audit found a cached result that differs from the database's, and dropped it", "tables", tablesOf(f.request.Plan))

	c.Counters.OpenCharges.Add(1)
	select {
	case c.charges <- plan.Charge{Stamp: stamp, Least: lease.Position, Tags: f.tags(f.audited[stampSize:])}:
	default:
		c.abandonCharge("too many wait for home already")
	}
}

func tablesOf(p *plan.Plan) (tables []string) {
	for _, read := range p.Reads {
		tables = append(tables, read.Watch.Table)
	}
	slices.Sort(tables)
	return slices.Compact(tables)
}

func (c *Cache) abandonCharge(reason string) {
	c.Counters.OpenCharges.Add(-1)
	c.Counters.AbandonedCharges.Add(1)
	slog.Warn("it stays unknown whether the edge caused a difference that an audit found", "reason", reason)
}

// pressCharges has home judge each charge in turn, until ctx ends.
func (c *Cache) pressCharges(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case charge := <-c.charges:
			c.press(ctx, charge)
		}
	}
}

// press asks until home answers, or has started an epoch and so forgotten what it published.
func (c *Cache) press(ctx context.Context, charge plan.Charge) {
	for attempt := 1; c.lease.Load().Position.Epoch == charge.Least.Epoch; attempt++ {
		limited, cancel := context.WithTimeout(ctx, chargeTimeout)
		proved, err := c.home.Judge(limited, charge)
		cancel()
		if err == nil {
			if proved {
				c.convict("served a result that it had been told to drop")
			}
			c.Counters.OpenCharges.Add(-1)
			return
		}
		if attempt == 1 {
			slog.Warn("home has not judged a difference that an audit found; it will be asked again", "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(chargeRetry):
		}
	}
	c.abandonCharge("the epoch ended before home answered")
}
