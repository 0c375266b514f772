package service

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/cloakroom/cloakroom/internal/monitor"
	"github.com/cloakroom/cloakroom/internal/sql/explain"
	"github.com/cloakroom/cloakroom/internal/sql/home"
	"github.com/cloakroom/cloakroom/internal/sql/statement"
)

const (
	shownTemplates = 50
	explainTimeout = 5 * time.Second
)

// showTemplates returns the status page's list. It costs nothing while no page is open.
func showTemplates(live *explain.Live, h *home.Home, state func() explain.State) func(context.Context) monitor.Templates {
	return func(ctx context.Context) (shown monitor.Templates) {
		ctx, cancel := context.WithTimeout(ctx, explainTimeout)
		defer cancel()
		epoch, now := h.Epochs(), state()
		if len(now.Templates) == 0 {
			return monitor.Templates{Notes: []string{"No gateway has reported a template yet."}}
		} else if len(now.Templates) > shownTemplates {
			shown.Notes = []string{fmt.Sprintf("These are the busiest %d of %d; 'cloakroom sql explain' lists all.", shownTemplates, len(now.Templates))}
			now.Templates = now.Templates[:shownTemplates]
		}
		report, err := live.Explain(ctx, epoch, now)
		if err != nil { // its text may quote a statement
			return monitor.Templates{Notes: []string{"The templates cannot be analysed just now; 'cloakroom sql explain' says why."}}
		}
		shown.Always = report.Always
		for _, t := range report.Templates {
			shown.List = append(shown.List, showTemplate(t))
		}
		return shown
	}
}

func showTemplate(t explain.Template) monitor.Template {
	// Unless PostgreSQL has found them, names may be values in the wrong quotes, or in none.
	unresolved := strings.Contains(t.Reason, "SQLSTATE") || strings.Contains(t.Reason, "unusual characters")
	shown := monitor.Template{
		SQL: monitor.Legible(statement.Redact(t.SQL, unresolved)), Hits: t.Hits, Misses: t.Misses, Refusal: monitor.Legible(t.Reason),
	}
	for _, leak := range t.Learns {
		shown.Reveals = append(shown.Reveals, monitor.Legible(leak.String()))
	}
	return shown
}
