package monitor

import (
	"strconv"
	"strings"
	"unicode"
)

// Status is one reading of a face. Whoever can read /metrics can read it, so it
// holds no text that came from a client.
type Status struct {
	// Alarms counts integrity failures. It is nil for a role that verifies nothing.
	Alarms  *uint64  `json:"alarms"`
	Figures []Figure `json:"figures"`
	// Note says what this role does not know, and where to find it.
	Note string `json:"note"`
}

// Kind says how the page shows a figure.
type Kind string

// The page makes the first three from the change between two readings, and draws them.
const (
	// Ratio is of two running totals: Value hits out of Of tries.
	Ratio Kind = "ratio"
	// Rate and ByteRate are of a running total.
	Rate     Kind = "rate"
	ByteRate Kind = "byte-rate"
	Count    Kind = "count"
	// Bytes has a meter if Of gives a limit.
	Bytes Kind = "bytes"
	// Event shows Text, which happened at the Unix time in Value, unless that is zero.
	Event Kind = "event"
)

// Figure is one tile of the page.
type Figure struct {
	Label string  `json:"label"`
	Kind  Kind    `json:"kind"`
	Value float64 `json:"value"`
	Of    float64 `json:"of"`
	Text  string  `json:"text"`
	Note  string  `json:"note"`
	// Bad marks what needs attention.
	Bad bool `json:"bad"`
}

// Templates is the part of the page that names tables and columns.
type Templates struct {
	List []Template `json:"list"`
	// Always is what the edge learns of any of them.
	Always []string `json:"always"`
	Notes  []string `json:"notes"`
}

// Template is an SQL statement without its constants.
type Template struct {
	SQL    string `json:"sql"`
	Hits   uint64 `json:"hits"`
	Misses uint64 `json:"misses"`
	// Refusal says why it is not cached, if it is not.
	Refusal string   `json:"refusal"`
	Reveals []string `json:"reveals"`
}

const maxTextBytes = 2000

// Legible cuts a user's text short, and spells out the characters that would hide
// or reorder the text around them.
func Legible(text string) string {
	var out strings.Builder
	for _, r := range text {
		switch {
		case out.Len() >= maxTextBytes:
			return out.String() + "…"
		case unicode.IsGraphic(r):
			out.WriteRune(r)
		default:
			out.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return out.String()
}
