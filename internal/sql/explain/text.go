package explain

import (
	"cmp"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"

	"github.com/cloakroom/cloakroom/internal/jsonout"
)

// WriteJSON writes the report as one object.
func (r Report) WriteJSON(out io.Writer) error {
	return jsonout.Write(out, r)
}

// page gathers lines. Names come from the database's users, so none may carry a
// control character to the terminal.
type page struct{ strings.Builder }

func (p *page) line(format string, arguments ...any) {
	for _, r := range fmt.Sprintf(format, arguments...) {
		if unicode.IsGraphic(r) {
			p.WriteRune(r)
		} else {
			p.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	p.WriteByte('\n')
}

// WriteText writes the report for people.
func (r Report) WriteText(out io.Writer) error {
	var p page
	p.line("Policy: %s", cmp.Or(r.Policy, "the default"))
	for _, warning := range r.Warnings {
		p.line("Note: %s", warning)
	}
	if len(r.Templates) == 0 {
		p.line("No gateway has reported a template yet.")
	}
	anyCached := false
	for _, t := range r.Templates {
		p.line("")
		p.template(t)
		anyCached = anyCached || t.Cached
	}
	if anyCached {
		p.line("")
		p.line("Under any policy, the edge also learns:")
		for _, fact := range r.Always {
			p.line("  %s", fact)
		}
	}
	_, err := io.WriteString(out, p.String())
	return err
}

func (p *page) template(t Template) {
	p.line("%s", t.SQL)
	switch {
	case !t.Cached:
		p.line("  Not cached: %s", t.Reason)
		return
	case t.Exact:
		p.line("  Cached, with clues for all of its conditions")
	default:
		p.line("  Cached, with clues that leave out some of its conditions")
	}
	if t.HitRatio != nil {
		p.line("  Hit ratio: %.1f%% (%d hits, %d misses)", 100**t.HitRatio, t.Hits, t.Misses)
	} else {
		p.line("  Hit ratio: no lookup has been reported")
	}
	if len(t.InvalidatedBy) == 0 {
		p.line("  It reads no table, so no write invalidates it and it has no tags")
		return
	}
	p.line("  Invalidated by any DDL, role change or new policy, and by these writes:")
	for _, i := range t.InvalidatedBy {
		p.line("    %s: %s", i.Table, i.Writes)
		for _, note := range i.Notes {
			p.line("      %s", note)
		}
	}
	p.line("  The edge learns:")
	for _, leak := range t.Learns {
		p.line("    %s", leak)
	}
}
