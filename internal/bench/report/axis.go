package report

import (
	"cmp"
	"math"
	"slices"
	"strconv"
)

const maxSteps = 6

// ticks are round values, from zero to the highest sample or beyond.
func (p plot) ticks() []float64 {
	highest := p.reach
	for _, s := range p.samples {
		highest = max(highest, s.high)
	}
	highest = cmp.Or(highest, 1)
	magnitude := math.Pow(10, math.Floor(math.Log10(highest/maxSteps)))
	var step float64
	for _, multiple := range []float64{1, 2, 2.5, 5, 10} {
		if step = multiple * magnitude; step*maxSteps >= highest {
			break
		}
	}
	ticks := []float64{0}
	for ticks[len(ticks)-1] < highest {
		ticks = append(ticks, float64(len(ticks))*step)
	}
	return ticks
}

// spread maps the range of places onto length pixels from start.
func spread(places []float64, logarithmic bool, start, length float64) func(float64) float64 {
	warp := func(place float64) float64 { return place }
	if logarithmic && slices.Min(places) > 0 {
		warp = math.Log
	}
	low, high := warp(slices.Min(places)), warp(slices.Max(places))
	return func(place float64) float64 {
		if low == high {
			return start + length/2
		}
		return start + length*(warp(place)-low)/(high-low)
	}
}

func shortNumber(value float64) string {
	suffix := ""
	switch {
	case value >= 1e6:
		value, suffix = value/1e6, " M"
	case value >= 1e4:
		value, suffix = value/1e3, " k"
	}
	return strconv.FormatFloat(value, 'g', 4, 64) + suffix
}
