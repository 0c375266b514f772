package home

import (
	"context"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/usage"
)

// Report takes a gateway's figures.
func (h *Home) Report(_ context.Context, report usage.Report) error {
	news := h.ledger.Add(report)
	if f := h.follower.Load(); f != nil {
		for _, entry := range news {
			for _, w := range f.epoch.Load().watchesFor(entry.Template) {
				w.balance.read(time.Now(), entry)
			}
		}
	}
	return nil
}

// Usage lists the live templates, the busiest first. The figures lag by up to a second.
func (h *Home) Usage() []usage.Entry { return h.ledger.Entries() }
