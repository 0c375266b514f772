package plan

import (
	"math"

	"github.com/cloakroom/cloakroom/internal/sql/canon"
)

// Page describes a query with a LIMIT that is sorted first by its range's column,
// and shows it. No row beyond the last of a full page can change that page, so the
// last row is one more bound.
type Page struct {
	// Column is in the result, and Limit among the parameters.
	Column, Limit int
	Descending    bool
}

// span is a range with inclusive ends.
type span struct{ low, high int64 }

// reach returns the values that can matter to a result, whatever its parameters are.
func (r *Read) reach(parameters []canon.Value, rows [][]canon.Value) span {
	all := span{math.MinInt64, math.MaxInt64}
	if r.Page == nil || len(rows) == 0 || r.Page.Column >= len(rows[len(rows)-1]) {
		return all
	}
	limit, limited := canon.Integer.Ordinal(parameters[r.Page.Limit])
	last, known := r.Watch.Own.Range.Family.Ordinal(rows[len(rows)-1][r.Page.Column])
	switch {
	case !limited || !known || int64(len(rows)) < limit:
		return all
	case r.Page.Descending:
		return span{last, all.high}
	}
	return span{all.low, last}
}
