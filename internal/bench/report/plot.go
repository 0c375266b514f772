package report

import (
	"cmp"
	"fmt"
	"slices"
)

// plot is what a chart shows, before it is laid out.
type plot struct {
	valueAxis string
	// parity marks where the two sides are equal. Zero is no mark.
	parity float64
	// reach is the least that the value axis spans.
	reach   float64
	samples []sample
}

type sample struct {
	series           int
	x                float64
	label, text      string
	value, low, high float64
	isReference      bool
}

func (s Section) charts(results []Result, series []string) []chart {
	results = slices.DeleteFunc(slices.Clone(results), func(r Result) bool { return r.Unplotted })
	if len(results) == 0 {
		return nil
	}
	var charts []chart
	for _, p := range []plot{s.mainPlot(results, series), s.detailPlot(results, series)} {
		switch {
		case len(p.samples) == 0:
		case s.XAxis != "":
			charts = append(charts, p.lines(s.XAxis, s.LogX))
		default:
			charts = append(charts, p.bars())
		}
	}
	return charts
}

// mainPlot shows ratios or, where there is no peer, the figures themselves.
func (s Section) mainPlot(results []Result, series []string) plot {
	if results[0].PeerName == "" || s.PlotFigures {
		p := plot{valueAxis: fmt.Sprintf("%s (%s)", s.Quantity, results[0].Unit)}
		for _, r := range results {
			p.samples = append(p.samples, newSample(r, series, r.Ours, r.Unit.format(r.Ours)))
		}
		return p
	}
	p := plot{valueAxis: s.Quantity + " (times the reference's)", parity: 1, reach: 1}
	for _, r := range results {
		measured := newSample(r, series, r.Ratio, formatRatio(r.Ratio))
		measured.low, measured.high = middleHalf(r.ratios())
		p.samples = append(p.samples, measured)
		s.addReference(&p, r, newSample(r, series, 1, formatRatio(1)))
	}
	return p
}

func (s Section) detailPlot(results []Result, series []string) plot {
	p := plot{valueAxis: s.PlotDetail}
	for _, r := range results {
		detail, found := r.detail(s.PlotDetail)
		if !found {
			continue
		}
		if detail.Unit != "" {
			p.valueAxis = fmt.Sprintf("%s (%s)", detail.Name, detail.Unit)
		}
		if detail.Unit == Percent {
			p.reach = 100
		}
		p.samples = append(p.samples, newSample(r, series, detail.Ours, detail.Unit.format(detail.Ours)))
		s.addReference(&p, r, newSample(r, series, detail.Peer, detail.Unit.format(detail.Peer)))
	}
	return p
}

// addReference puts r's peer on r's line, if it has a place and is not there yet.
func (s Section) addReference(p *plot, r Result, peer sample) {
	present := slices.ContainsFunc(p.samples, func(other sample) bool { return other.isReference && other.series == peer.series })
	if s.XAxis != "" && r.Point.ReferenceX != 0 && !present {
		peer.x, peer.label, peer.isReference = r.Point.ReferenceX, r.PeerName, true
		p.samples = append(p.samples, peer)
	}
}

func newSample(r Result, series []string, value float64, text string) sample {
	return sample{
		series: slices.Index(series, r.Point.Series), x: r.Point.X,
		label: cmp.Or(r.Point.Label, r.Measure), text: text,
		value: value, low: value, high: value,
	}
}
