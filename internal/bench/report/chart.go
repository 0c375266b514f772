package report

import (
	"cmp"
	"math"
	"slices"
	"unicode/utf8"
)

// These are pixels, except colors, which counts the page's series colors.
const (
	colors = 4

	plotWidth, plotHeight = 380.0, 210.0
	margin                = 14.0
	lineHeight            = 18.0
	barHeight             = 18.0
	// glyphWidth is a generous average, as text cannot be measured here.
	glyphWidth = 6.6
)

// chart is a drawing, in shapes that the template turns into SVG.
type chart struct {
	Title         string
	Width, Height float64
	Bars          []bar
	Strokes       []stroke
	Dots          []dot
	Labels        []label
}

type bar struct {
	X, Y, Width, Height float64
	Series              int
}

type stroke struct {
	X1, Y1, X2, Y2 float64
	Class          string
	Series         int
}

type dot struct {
	X, Y   float64
	Series int
	Hollow bool
	Tip    string
}

type label struct {
	X, Y         float64
	Text, Anchor string
	Upright      bool
}

// lines draws a line for each series, over a linear or a logarithmic x.
func (p plot) lines(xAxis string, logX bool) chart {
	const left, bottom = 64.0, margin + plotHeight
	c := chart{Title: p.valueAxis, Width: left + plotWidth + margin, Height: bottom + 2.5*lineHeight}
	ticks := p.ticks()
	y := func(value float64) float64 { return bottom - plotHeight*value/slices.Max(ticks) }
	for _, tick := range ticks {
		c.Strokes = append(c.Strokes, stroke{X1: left, Y1: y(tick), X2: left + plotWidth, Y2: y(tick), Class: "grid"})
		c.Labels = append(c.Labels, label{X: left - 6, Y: y(tick), Text: shortNumber(tick), Anchor: "end"})
	}
	if p.parity != 0 {
		c.Strokes = append(c.Strokes, stroke{X1: left, Y1: y(p.parity), X2: left + plotWidth, Y2: y(p.parity), Class: "parity"})
	}

	var places []float64
	for _, s := range p.samples {
		places = appendNew(places, s.x)
	}
	x := spread(places, logX, left+margin, plotWidth-2*margin)
	for _, place := range places {
		c.Labels = append(c.Labels, label{X: x(place), Y: bottom + 0.8*lineHeight, Text: shortNumber(place), Anchor: "middle"})
	}
	samples := slices.SortedStableFunc(slices.Values(p.samples), func(a, b sample) int {
		return cmp.Or(cmp.Compare(a.series, b.series), cmp.Compare(a.x, b.x))
	})
	for i, s := range samples {
		if last := samples[max(i-1, 0)]; last.series == s.series {
			c.Strokes = append(c.Strokes, stroke{x(last.x), y(last.value), x(s.x), y(s.value), "line", s.series})
		}
		c.Strokes = append(c.Strokes, stroke{x(s.x), y(s.low), x(s.x), y(s.high), "line", s.series})
		c.Dots = append(c.Dots, dot{X: x(s.x), Y: y(s.value), Series: s.series, Hollow: s.isReference, Tip: s.label + ": " + s.text})
	}
	c.Labels = append(c.Labels,
		label{X: left + plotWidth/2, Y: bottom + 1.9*lineHeight, Text: xAxis, Anchor: "middle"},
		label{X: margin, Y: bottom - plotHeight/2, Text: p.valueAxis, Anchor: "middle", Upright: true})
	return c
}

// bars draws a bar for each sample. Neighbors with one label form a group.
func (p plot) bars() chart {
	const length = 0.7 * plotWidth
	var left, right float64
	for _, s := range p.samples {
		left, right = max(left, textWidth(s.label)+margin), max(right, textWidth(s.text)+margin)
	}
	c := chart{Title: p.valueAxis, Width: left + length + right}
	ticks := p.ticks()
	x := func(value float64) float64 { return left + length*value/slices.Max(ticks) }
	bottom := 0.0
	for i, s := range p.samples {
		if i == 0 || s.label != p.samples[i-1].label {
			bottom += barHeight / 2
			c.Labels = append(c.Labels, label{X: left - 8, Y: bottom + barHeight/2, Text: s.label, Anchor: "end"})
		}
		middle := bottom + barHeight/2
		c.Bars = append(c.Bars, bar{X: left, Y: bottom + 1, Width: x(s.value) - left, Height: barHeight - 2, Series: s.series})
		c.Strokes = append(c.Strokes, stroke{X1: x(s.low), Y1: middle, X2: x(s.high), Y2: middle, Class: "whisker"})
		c.Labels = append(c.Labels, label{X: c.Width - 2, Y: middle, Text: s.text, Anchor: "end"})
		bottom += barHeight
	}
	bottom += barHeight / 2
	for _, tick := range ticks {
		c.Strokes = append(c.Strokes, stroke{X1: x(tick), X2: x(tick), Y2: bottom, Class: "grid"})
		c.Labels = append(c.Labels, label{X: x(tick), Y: bottom + 0.6*lineHeight, Text: shortNumber(tick), Anchor: "middle"})
	}
	if p.parity != 0 {
		c.Strokes = append(c.Strokes, stroke{X1: x(p.parity), X2: x(p.parity), Y2: bottom, Class: "parity"})
	}
	c.Labels = append(c.Labels, label{X: left + length/2, Y: bottom + 1.7*lineHeight, Text: p.valueAxis, Anchor: "middle"})
	c.Height = bottom + 2.3*lineHeight
	return c
}

func textWidth(text string) float64 {
	return math.Ceil(glyphWidth * float64(utf8.RuneCountInString(text)))
}
