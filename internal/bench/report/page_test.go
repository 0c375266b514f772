package report

import (
	"errors"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// pageOf has a section of each kind, with text in every place that takes any.
func pageOf(text string) Page {
	page := Page{Title: text, Command: text, Machine: text, Method: text, Failure: errors.New(text)}
	for suite, xAxis := range map[string]string{"bars" + text: "", "lines" + text: text} {
		page.Sections = append(page.Sections, Section{
			Suite: suite, Title: text, Method: text, Published: text, Quantity: text, XAxis: xAxis, LogX: true, PlotDetail: text,
		})
		for _, x := range []float64{2, 8} {
			result := Summarize(text, text, Unit(text), []Round{{x, 4}, {x, 5}})
			result.Suite, result.Point = suite, Point{Series: text, Label: text, X: x, ReferenceX: 4}
			result.Details = []Detail{{Name: text, Unit: Unit(text), Ours: 1, Peer: 2}}
			result.Note = text
			result.Judge(Target{AtLeast: 1})
			page.Results = append(page.Results, result)
		}
	}
	return page
}

func render(t *testing.T, page Page) string {
	t.Helper()
	var out strings.Builder
	if err := page.WriteHTML(&out); err != nil {
		t.Fatal(err)
	}
	if broken := regexp.MustCompile(`NaN|Inf|ZgotmplZ|width="-`).FindString(out.String()); broken != "" {
		t.Errorf("the page holds %q", broken)
	}
	return out.String()
}

func tagsOf(html string) []string {
	return slices.Sorted(slices.Values(regexp.MustCompile(`<[/\w]+|="`).FindAllString(html, -1)))
}

func TestTextStaysText(t *testing.T) {
	plain, marked := render(t, pageOf("plain")), render(t, pageOf(`" title="x"></svg><script>&`))
	if !slices.Equal(tagsOf(plain), tagsOf(marked)) {
		t.Errorf("text added elements or attributes:\n%s", marked)
	}
	if got, want := strings.Count(marked, "&lt;script&gt;&amp;"), strings.Count(plain, "plain"); got != want {
		t.Errorf("the text shows %d times, want %d", got, want)
	}
}

func TestPageIsSelfContained(t *testing.T) {
	html := render(t, pageOf("plain"))
	if outside := regexp.MustCompile(`(?i)<script|<link|<img|<iframe|src=|href=|url\(|@import|//|\son\w+=`).FindString(html); outside != "" {
		t.Errorf("the page holds %q", outside)
	}
	if charts := strings.Count(html, "<svg"); charts != 4 {
		t.Errorf("%d charts, want one of ratios and one of the detail in each section", charts)
	}
}

func TestSparseResultsAreDrawn(t *testing.T) {
	for _, section := range []Section{{}, {XAxis: "x", LogX: true}} {
		if html := render(t, Page{Sections: []Section{section}}); !strings.Contains(html, "Not measured") {
			t.Errorf("an empty section is not explained:\n%s", html)
		}
		for _, peerName := range []string{"", "peer"} {
			render(t, Page{Sections: []Section{section}, Results: []Result{Summarize("zero", peerName, OpsPerSecond, []Round{{}})}})
		}
	}
}

func TestLineRunsThroughTheReferenceToScale(t *testing.T) {
	var results []Result
	for x, ratio := range map[float64]float64{1: 0.5, 100: 1.5} {
		result := Summarize("", "peer", OpsPerSecond, []Round{{ratio, 1}})
		result.Point = Point{X: x, ReferenceX: 10}
		results = append(results, result)
	}
	dots := Section{XAxis: "x", LogX: true}.view(results).Charts[0].Dots
	if len(dots) != 3 || !dots[1].Hollow || dots[0].X >= dots[2].X || dots[0].Y <= dots[2].Y {
		t.Fatalf("got %+v", dots)
	}
	dx, dy := (dots[0].X+dots[2].X)/2-dots[1].X, (dots[0].Y+dots[2].Y)/2-dots[1].Y
	if dx*dx+dy*dy > 0.01 {
		t.Errorf("the reference is not midway: %+v", dots)
	}
}

func TestAnUnplottedResultKeepsItsRowAndNote(t *testing.T) {
	plotted := Result{Suite: "s", Measure: "plotted", Ours: 1}
	aside := Result{Suite: "s", Measure: "aside", Ours: 2, Unplotted: true, Note: "a remark"}
	page := render(t, Page{Sections: []Section{{Suite: "s"}}, Results: []Result{aside, plotted}})
	if bars := strings.Count(page, "<rect"); bars != 1 || !strings.Contains(page, "<td>aside</td>") || !strings.Contains(page, aside.Note) {
		t.Errorf("want one bar, the row and its note; got %d bars in\n%s", bars, page)
	}
	var table strings.Builder
	if err := WriteTable(&table, []Result{aside}); err != nil || !strings.HasSuffix(table.String(), "1  a remark\n") {
		t.Errorf("got error %v and\n%s", err, table.String())
	}
}
