package home

import (
	"context"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/plan"
	"github.com/cloakroom/cloakroom/internal/sql/usage"
)

// Live is a template that some gateway has met.
type Live struct {
	usage.Entry
	// Plan is nil if none was asked for in this epoch.
	Plan *plan.Plan
}

// Report takes a gateway's figures.
func (h *Home) Report(_ context.Context, report usage.Report) error {
	news := h.ledger.Add(report)
	if f := h.follower.Load(); f != nil {
		for _, entry := range news {
			for _, w := range f.epoch.Load().planned(entry.Template).watches {
				w.balance.read(time.Now(), entry)
			}
		}
	}
	return nil
}

// Templates lists the live templates, the busiest first. The figures lag by up to
// a second.
func (h *Home) Templates() (all []Live) {
	f := h.follower.Load()
	for _, entry := range h.ledger.Entries() {
		live := Live{Entry: entry}
		if f != nil {
			live.Plan = f.epoch.Load().planned(entry.Template).plan
		}
		all = append(all, live)
	}
	return all
}

// Usage is Templates without the plans.
func (h *Home) Usage() []usage.Entry { return h.ledger.Entries() }
