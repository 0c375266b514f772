package privacy

import (
	"math"
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/bench/report"
)

func TestEqualityOptimalSavesWhatThePaperReports(t *testing.T) {
	for _, r := range Equality() {
		t.Log(r.Measure, r.Ours)
		switch count := r.Point.X; {
		case count == 1 || count == domain:
			if r.Ours != 0 || math.Signbit(r.Ours) {
				t.Errorf("%s: %v%%, want a tie", r.Measure, r.Ours)
			}
		case r.Ours <= 0 || r.Ours > 30, count <= 50 && r.Ours < 15:
			t.Errorf("%s: %v%%", r.Measure, r.Ours)
		}
	}
}

func TestTwoMappingsGiveAlmostTwiceThePrivacy(t *testing.T) {
	for _, r := range Order() {
		t.Log(r.Measure, r.Ours, r.Ratio)
		if r.PeerName != "" && r.Point.X < 90 && (r.Ratio < 1.6 || r.Ratio > 2) {
			t.Errorf("%s: %.2f times that of one mapping", r.Measure, r.Ratio)
		}
	}
}

func TestBothFiguresArePlotted(t *testing.T) {
	var html strings.Builder
	page := report.Page{Sections: []report.Section{EqualitySection, OrderSection}, Results: append(Equality(), Order()...)}
	if err := page.WriteHTML(&html); err != nil {
		t.Fatal(err)
	}
	if plots, dots := strings.Count(html.String(), "<svg"), strings.Count(html.String(), "<circle"); plots < 2 || dots < len(page.Results) {
		t.Errorf("%d plots with %d dots for %d results", plots, dots, len(page.Results))
	}
}
