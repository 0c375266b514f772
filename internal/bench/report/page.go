package report

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"slices"
	"time"
)

//go:embed page.html
var pageSource string

// Page is a run, as one HTML file with no scripts that fetches nothing.
type Page struct {
	Title, Command, Machine, Method string
	Started                         time.Time
	Elapsed                         time.Duration
	// Failure is what cut the run short, if anything did.
	Failure  error
	Sections []Section
	Results  []Result
}

// Section presents the results of one suite.
type Section struct {
	Suite, Title, Method string
	// Published gives figures from elsewhere, to set beside those measured.
	Published string
	// Quantity is what the results measure, such as throughput.
	Quantity string
	// XAxis names Point.X with its unit, and asks for lines in place of bars.
	XAxis string
	LogX  bool
	// PlotDetail names a detail that gets a plot of its own.
	PlotDetail string
	// PlotFigures plots our own figures in place of the ratios.
	PlotFigures bool
}

type sectionView struct {
	Section
	Charts  []chart
	Series  []string
	Peers   []string
	Columns []string
	Rows    []row
}

type row struct {
	Measure, Note string
	Cells         []string
	Verdict       Verdict
}

// WriteHTML writes the page.
func (p Page) WriteHTML(out io.Writer) error {
	page, err := template.New("page").Funcs(template.FuncMap{
		"px":    func(at float64) string { return fmt.Sprintf("%.1f", at) },
		"color": func(series int) int { return series % colors },
	}).Parse(pageSource)
	if err != nil {
		return err
	}
	var views []sectionView
	for _, section := range p.Sections {
		if slices.ContainsFunc(views, func(v sectionView) bool { return v.Suite == section.Suite }) {
			continue
		}
		results := slices.DeleteFunc(slices.Clone(p.Results), func(r Result) bool { return r.Suite != section.Suite })
		views = append(views, section.view(results))
	}
	p.Elapsed = p.Elapsed.Round(time.Second)
	return page.Execute(out, struct {
		Page
		Views []sectionView
	}{p, views})
}

func (s Section) view(results []Result) sectionView {
	v := sectionView{Section: s}
	if len(results) == 0 {
		return v
	}
	var details []string
	hasTargets := false
	for _, r := range results {
		v.Series = appendNew(v.Series, r.Point.Series)
		if r.PeerName != "" {
			v.Peers = appendNew(v.Peers, r.PeerName)
		}
		for _, detail := range r.Details {
			details = appendNew(details, detail.Name)
		}
		hasTargets = hasTargets || r.Target != nil
	}
	v.Charts = s.charts(results, v.Series)
	v.Columns = slices.Concat([]string{"measured", "reference", "ratio", "middle half"}, details)
	if hasTargets {
		v.Columns = append(v.Columns, "target")
	}
	for _, r := range results {
		v.Rows = append(v.Rows, newRow(r, details, hasTargets))
	}
	return v
}

func newRow(r Result, details []string, withTarget bool) row {
	peer, ratio, spread := blank, blank, blank
	if r.PeerName != "" {
		peer, ratio = r.Unit.format(r.Peer), formatRatio(r.Ratio)
		if len(r.Rounds) > 1 {
			low, high := middleHalf(r.ratios())
			spread = fmt.Sprintf("%.2f–%.2f", low, high)
		}
	}
	cells := []string{r.Unit.format(r.Ours), peer, ratio, spread}
	for _, name := range details {
		figures := blank
		if detail, found := r.detail(name); found {
			figures = detail.figures()
		}
		cells = append(cells, figures)
	}
	if r.Target != nil {
		cells = append(cells, r.Target.String())
	} else if withTarget {
		cells = append(cells, blank)
	}
	return row{Measure: r.Measure, Note: r.Note, Cells: cells, Verdict: r.Verdict}
}

func (r Result) detail(name string) (Detail, bool) {
	if at := slices.IndexFunc(r.Details, func(d Detail) bool { return d.Name == name }); at >= 0 {
		return r.Details[at], true
	}
	return Detail{}, false
}

func middleHalf(values []float64) (low, high float64) {
	return quantile(values, 0.25), quantile(values, 0.75)
}

func formatRatio(ratio float64) string { return fmt.Sprintf("%.2fx", ratio) }

func appendNew[T comparable](list []T, item T) []T {
	if slices.Contains(list, item) {
		return list
	}
	return append(list, item)
}
