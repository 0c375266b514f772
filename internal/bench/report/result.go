// Package report holds a benchmark's results, and writes them as a table, as
// JSON, or as an HTML page of plots. It knows nothing of what was measured.
package report

import (
	"fmt"
	"io"
	"math"
	"runtime"
	"slices"

	"github.com/cloakroom/cloakroom/internal/jsonout"
)

// Unit is what a figure counts.
type Unit string

// The units that the table knows how to round.
const (
	OpsPerSecond Unit = "ops/s"
	Nanoseconds  Unit = "ns"
	Milliseconds Unit = "ms"
	Percent      Unit = "%"
)

// Verdict says how a result stands to its target.
type Verdict string

// A result without a target has the empty verdict.
const (
	Met    Verdict = "met"
	Missed Verdict = "missed"
)

// Target bounds a result's ratio, or our own figure. One field is set.
type Target struct {
	AtLeast float64 `json:"at_least,omitempty"`
	AtMost  float64 `json:"at_most,omitempty"`
	// WithinMS bounds our figure, which is in Milliseconds.
	WithinMS float64 `json:"within_ms,omitempty"`
}

func (t Target) String() string {
	if t.WithinMS != 0 {
		return "<= " + Milliseconds.format(t.WithinMS)
	}
	if t.AtMost != 0 {
		return fmt.Sprintf("<= %.2fx", t.AtMost)
	}
	return fmt.Sprintf(">= %.2fx", t.AtLeast)
}

// Round is one measurement of each side. Peer is zero if there is no peer.
type Round struct {
	Ours float64 `json:"ours"`
	Peer float64 `json:"peer,omitempty"`
}

// Detail is a further figure, taken on both sides unless OursOnly is set.
type Detail struct {
	Name     string  `json:"name"`
	Unit     Unit    `json:"unit,omitempty"`
	Ours     float64 `json:"ours"`
	Peer     float64 `json:"peer"`
	OursOnly bool    `json:"ours_only,omitempty"`
}

// Point places a result in its suite's plot.
type Point struct {
	// Series names the line, or the color of the bar.
	Series string `json:"series,omitempty"`
	// X is the place along a line.
	X float64 `json:"x,omitempty"`
	// ReferenceX is the peer's place along that line, if it has one.
	ReferenceX float64 `json:"reference_x,omitempty"`
	// Label names a bar, in place of the measure.
	Label string `json:"label,omitempty"`
}

// Result is one line of the table.
type Result struct {
	Suite   string `json:"suite"`
	Measure string `json:"measure"`
	// PeerName says what ours is compared with, if anything.
	PeerName string `json:"peer_name,omitempty"`
	Unit     Unit   `json:"unit"`
	// Ours and Peer are medians. Ratio is the median of the rounds' own
	// ratios, so that a slow spell of the machine cancels out.
	Ours    float64  `json:"ours"`
	Peer    float64  `json:"peer,omitempty"`
	Ratio   float64  `json:"ratio,omitempty"`
	Target  *Target  `json:"target,omitempty"`
	Verdict Verdict  `json:"verdict,omitempty"`
	Rounds  []Round  `json:"rounds"`
	Details []Detail `json:"details,omitempty"`
	Point   Point    `json:"point,omitzero"`
	// Speedup means that the ratios are the peer's time over ours.
	Speedup bool `json:"speedup,omitempty"`
	// Note qualifies the figure in words.
	Note string `json:"note,omitempty"`
	// Unplotted keeps a result of another kind out of its suite's plots.
	Unplotted bool `json:"-"`
}

// Summarize makes a result of one round or more.
func Summarize(measure, peerName string, unit Unit, rounds []Round) Result {
	var ours, peer []float64
	for _, round := range rounds {
		ours, peer = append(ours, round.Ours), append(peer, round.Peer)
	}
	result := Result{Measure: measure, PeerName: peerName, Unit: unit, Rounds: rounds, Ours: median(ours), Peer: median(peer)}
	result.Ratio = median(result.ratios())
	return result
}

// SummarizeSpeedup is Summarize for times, with a ratio above 1 where ours is faster.
func SummarizeSpeedup(measure, peerName string, unit Unit, rounds []Round) Result {
	result := Summarize(measure, peerName, unit, rounds)
	result.Speedup = true
	result.Ratio = median(result.ratios())
	return result
}

// Judge holds the result to target. With nothing to judge, any target is missed.
func (r *Result) Judge(target Target) {
	r.Target, r.Verdict = &target, Missed
	met := r.Ratio > 0 && r.Ratio >= target.AtLeast && (target.AtMost == 0 || r.Ratio <= target.AtMost)
	if target.WithinMS != 0 {
		met = r.Unit == Milliseconds && r.Ours > 0 && r.Ours <= target.WithinMS
	}
	if met {
		r.Verdict = Met
	}
}

// CountMissed counts the results that miss their targets.
func CountMissed(results []Result) (missed int) {
	for _, result := range results {
		if result.Verdict == Missed {
			missed++
		}
	}
	return missed
}

// WriteJSON writes the results, every round included, and the kind of machine.
func WriteJSON(out io.Writer, results []Result) error {
	return jsonout.Write(out, struct {
		Go      string   `json:"go"`
		Arch    string   `json:"arch"`
		CPUs    int      `json:"cpus"`
		Results []Result `json:"results"`
	}{runtime.Version(), runtime.GOARCH, runtime.NumCPU(), results})
}

func (r Result) ratios() (ratios []float64) {
	for _, round := range r.Rounds {
		if r.Speedup {
			round.Ours, round.Peer = round.Peer, round.Ours
		}
		if round.Peer != 0 {
			ratios = append(ratios, round.Ours/round.Peer)
		}
	}
	return ratios
}

func median(values []float64) float64 { return quantile(values, 0.5) }

// quantile interpolates between the two nearest values.
func quantile(values []float64, share float64) float64 {
	if len(values) == 0 {
		return 0
	}
	sorted := slices.Sorted(slices.Values(values))
	place := share * float64(len(sorted)-1)
	below, above := sorted[int(place)], sorted[int(math.Ceil(place))]
	return below + (above-below)*(place-math.Floor(place))
}
