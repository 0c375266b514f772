package report

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
)

const blank = "-"

// WriteTable writes a line for each result, then notes on those with a peer or a note.
func WriteTable(out io.Writer, results []Result) error {
	var rows, notes strings.Builder
	rows.WriteString("\tmeasure\tours\tpeer\tratio\ttarget\tverdict\n")
	for i, r := range results {
		peer, ratio, target := blank, blank, blank
		if r.PeerName != "" {
			peer, ratio = r.Unit.format(r.Peer), fmt.Sprintf("%.3fx", r.Ratio)
		}
		if r.PeerName != "" || r.Note != "" {
			fmt.Fprintf(&notes, "\n%d\t%s", i+1, note(r))
		}
		if r.Target != nil {
			target = r.Target.String()
		}
		fmt.Fprintf(&rows, "%d\t%s\t%s\t%s\t%s\t%s\t%s\n",
			i+1, r.Measure, r.Unit.format(r.Ours), peer, ratio, target, cmp.Or(r.Verdict, blank))
	}
	if notes.Len() > 0 {
		notes.WriteString("\n")
	}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	if _, err := io.WriteString(table, rows.String()+notes.String()); err != nil {
		return err
	}
	return table.Flush()
}

func note(r Result) string {
	var parts []string
	if r.PeerName != "" {
		parts = append(parts, "peer: "+r.PeerName)
	}
	if r.Speedup {
		parts = append(parts, "ratio: its time over ours")
	}
	if spread := r.ratios(); len(spread) > 1 {
		parts = append(parts, fmt.Sprintf("%d rounds, %.2fx to %.2fx", len(spread), slices.Min(spread), slices.Max(spread)))
	}
	for _, detail := range r.Details {
		parts = append(parts, detail.Name+": "+detail.figures())
	}
	if r.Note != "" {
		parts = append(parts, r.Note)
	}
	return strings.Join(parts, "; ")
}

func (d Detail) figures() string {
	if d.OursOnly {
		return d.Unit.format(d.Ours)
	}
	return d.Unit.format(d.Ours) + " against " + d.Unit.format(d.Peer)
}

func (u Unit) format(value float64) string {
	switch u {
	case "":
		return number(value)
	case Milliseconds:
		return number(value) + " ms"
	case Percent:
		return fmt.Sprintf("%.2f%%", value)
	}
	return number(math.Round(value)) + " " + string(u)
}

// number groups the digits of a whole number, and gives a fraction three figures.
func number(value float64) string {
	if value < 999.5 {
		return strconv.FormatFloat(value, 'g', 3, 64)
	}
	digits := strconv.FormatFloat(value, 'f', 0, 64)
	for at := len(digits) - 3; at > 0; at -= 3 {
		digits = digits[:at] + "," + digits[at:]
	}
	return digits
}
