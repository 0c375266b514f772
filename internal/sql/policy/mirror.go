package policy

import "math"

// Mirror is the paper's ORDER-OPTIMAL mapping of query bounds. By its Lemma 2, the
// greatest lower bounds go below the domain, in reverse order, and the others stay.
// Upper bounds get the same from the other end.
type Mirror struct {
	// Low and High are the domain's ends.
	Low, High int64
	// Moved counts the values at an end that are mirrored.
	Moved uint64
}

// OrderOptimal mirrors a share, from 0 to 1, of the values from low to high.
func OrderOptimal(low, high int64, share float64) *Mirror {
	span := uint64(high) - uint64(low)
	m := &Mirror{Low: low, High: high, Moved: span}
	if moved := math.Round(share * (float64(span) + 1)); moved < float64(span) {
		m.Moved = uint64(moved)
	}
	return m
}

func (m *Mirror) lower(bound int64) int64 {
	if m.Moved == 0 || bound <= int64(uint64(m.High)-m.Moved) {
		return bound
	}
	distance, room := uint64(bound)-uint64(m.Low), uint64(m.Low)+1<<63
	return int64(uint64(m.Low) - min(distance, room))
}

// upper is lower, turned round. Unlike negation, the complement cannot overflow.
func (m *Mirror) upper(bound int64) int64 {
	turned := Mirror{Low: ^m.High, High: ^m.Low, Moved: m.Moved}
	return ^turned.lower(^bound)
}
