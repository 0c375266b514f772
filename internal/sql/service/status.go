package service

import (
	"context"
	"fmt"
	"runtime/metrics"

	"github.com/cloakroom/cloakroom/internal/monitor"
	"github.com/cloakroom/cloakroom/internal/sql/edge"
	"github.com/cloakroom/cloakroom/internal/sql/home"
	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
)

// page has the roles of a process, for its status page. Those that it lacks are nil.
type page struct {
	gateway   *lookaside.Counters
	home      *home.Home
	templates func(context.Context) monitor.Templates
	edges     []shownEdge
}

type shownEdge struct {
	*edge.Edge
	// app is empty if the edge serves only the default one.
	app    string
	memory int64
}

func (p *page) status() (s monitor.Status, _ error) {
	switch {
	case p.gateway != nil:
		s.Alarms, s.Figures = new(p.gateway.IntegrityFailures.Load()), append(gatewayFigures(p.gateway), trustedMemory())
		if p.home == nil {
			s.Note = "Home's page lists the templates, and what each reveals."
		}
	case p.home != nil:
		s.Figures = append(reportedFigures(p.home), trustedMemory())
		s.Note = "Only gateways verify results, so integrity alarms are on their pages."
	default:
		s.Note = "An edge is not trusted. It holds no key, and knows no templates. Hit ratios and integrity alarms are on the gateways' pages."
	}
	if p.home != nil {
		s.Figures = append(s.Figures, monitor.Figure{Label: "Epochs", Kind: monitor.Count, Value: float64(p.home.Epochs()), Note: "Each voids all results."})
	}
	for _, e := range p.edges {
		s.Figures = append(s.Figures, e.figures()...)
	}
	return s, nil
}

func gatewayFigures(c *lookaside.Counters) []monitor.Figure {
	hits, misses, bypasses := float64(c.Hits.Load()), float64(c.Misses.Load()), float64(c.Bypasses.Load())
	return []monitor.Figure{
		{Label: "Hit ratio", Kind: monitor.Ratio, Value: hits, Of: hits + misses},
		{Label: "Cacheable statements", Kind: monitor.Rate, Value: hits + misses},
		{Label: "Other statements", Kind: monitor.Rate, Value: bypasses},
		{Label: "Audits", Kind: monitor.Count, Value: float64(c.Audits.Load()), Note: "Results compared with the database."},
		{Label: "Audit differences", Kind: monitor.Count, Value: float64(c.AuditDifferences.Load()), Note: differencesNote(c)},
		{Label: "Failed plans", Kind: monitor.Count, Value: float64(c.FailedPlans.Load()), Note: "Home is asked again. The log names lasting causes."},
	}
}

func differencesNote(c *lookaside.Counters) string {
	unjudged := uint64(c.OpenCharges.Load()) + c.AbandonedCharges.Load()
	if unjudged == 0 {
		return "Each result was dropped."
	}
	return fmt.Sprintf("Each result was dropped. For %d, home has not said whether the edge is to blame.", unjudged)
}

func reportedFigures(h *home.Home) []monitor.Figure {
	var hits, lookups float64
	for _, entry := range h.Usage() {
		hits, lookups = hits+float64(entry.Hits), lookups+float64(entry.Hits+entry.Misses)
	}
	return []monitor.Figure{
		{Label: "Hit ratio", Kind: monitor.Ratio, Value: hits, Of: lookups, Note: "As the gateways report it."},
		{Label: "Cacheable statements", Kind: monitor.Rate, Value: lookups},
		{Label: "Queries for clues", Kind: monitor.Rate, Value: float64(h.Lookups())},
	}
}

func (e shownEdge) figures() []monitor.Figure {
	stats, suffix := e.Stats(), ""
	if e.app != "" {
		suffix = " (" + e.app + ")"
	}
	return []monitor.Figure{
		{Label: "Invalidations" + suffix, Kind: monitor.Rate, Value: float64(stats.Invalidations)},
		{Label: "Sealed results" + suffix, Kind: monitor.Count, Value: float64(stats.Entries)},
		{Label: "Edge's memory" + suffix, Kind: monitor.Bytes, Value: float64(stats.Bytes), Of: float64(e.memory)},
	}
}

// trustedMemory is all that a process which holds the key has from the system.
func trustedMemory() monitor.Figure {
	samples := []metrics.Sample{{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
	metrics.Read(samples)
	held := samples[0].Value.Uint64() - samples[1].Value.Uint64()
	return monitor.Figure{Label: "Trusted memory", Kind: monitor.Bytes, Value: float64(held), Note: "This process, which holds the key."}
}
