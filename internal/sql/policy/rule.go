// Package policy decides, column by column, what the edge may learn.
//
// A rule never makes a tag. It says which kinds of clue a column may be in, and
// coarsens a value before it is hashed. Two invariants make every policy safe:
//
//   - Equal values stay equal under Append.
//   - If n is in [low, high], then Point(n) is in Range(low, high).
//
// So a policy only adds matches. That is harmless in a clue that drops a result,
// and wrong in one that spares it: those may hold only Exact columns.
package policy

import (
	"encoding/binary"
	"math"
	"reflect"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/cloakroom/cloakroom/internal/sql/canon"
)

// Level is a word of the policy file.
type Level string

// The levels. Prefixes is the default.
const (
	Nothing      Level = "nothing"
	Placeholders Level = "placeholders"
	Bloom        Level = "bloom"
	Buckets      Level = "buckets"
	TwoMappings  Level = "two-mappings"
	Hash         Level = "hash"
	Prefixes     Level = "prefixes"
	// Plain permits more than Prefixes, but no clue would gain by it.
	Plain Level = "plain"
)

// Rule is what the edge may learn of one column. It travels in plans as JSON, and
// is never changed. A nil rule is the default.
type Rule struct {
	Level Level
	// Named is set if the policy names this very column.
	Named bool `json:",omitempty"`
	// Size is the number of place-holders or bits, or a bucket's width in ordinals.
	Size int64 `json:",omitempty"`
	// Mapping is nil until frequencies have been observed.
	Mapping *Mapping `json:",omitempty"`
	Mirror  *Mirror  `json:",omitempty"`
}

func (r *Rule) is(levels ...Level) bool {
	if r == nil {
		return slices.Contains(levels, Prefixes)
	}
	return slices.Contains(levels, r.Level)
}

// Exact reports whether the column's values may be told apart. Only such columns
// may be followed by a join, be hashed as a row's output, or spare a result.
func (r *Rule) Exact() bool { return r.is(Hash, Prefixes, Plain) }

// Equality reports whether the column may be in a clue by way of Append.
func (r *Rule) Equality() bool { return !r.is(Nothing, TwoMappings) }

// Order reports whether the column may be in a clue by way of Point and Range.
func (r *Rule) Order() bool { return r.is(Buckets, TwoMappings, Prefixes, Plain) }

// Append takes the place of Family.Append, for parameters, results and rows alike.
func (r *Rule) Append(b []byte, family canon.Family, v canon.Value) (_ []byte, ok bool) {
	switch {
	case !r.Equality():
		return b, true
	case r.Exact(), r.is(Buckets) && v.Null:
		return family.Append(b, v)
	case r.is(Buckets):
		n, ok := family.Ordinal(v)
		return binary.BigEndian.AppendUint64(append(b, 1), uint64(r.Point(n))), ok
	}
	value, ok := Fingerprint(family, v)
	return binary.BigEndian.AppendUint64(b, r.Mapping.placeholder(value, uint64(r.Size))), ok
}

// Fingerprint stands for a value on the trusted side. It needs no key, since only
// the keyed hash of its class leaves that side.
func Fingerprint(family canon.Family, v canon.Value) (_ uint64, ok bool) {
	form, ok := family.Append(make([]byte, 0, 64), v)
	return xxhash.Sum64(form), ok
}

// Point maps a row's ordinal: the paper's f_u.
func (r *Rule) Point(n int64) int64 {
	switch {
	case !r.Order():
		return 0
	case !r.is(Buckets):
		return n
	case n%r.Size < 0:
		return n/r.Size - 1
	}
	return n / r.Size
}

// Range maps a query's inclusive bounds: the paper's f_q. An open end is the least
// or the greatest int64, and stays so.
func (r *Rule) Range(low, high int64) (from, to int64) {
	from, to = math.MinInt64, math.MaxInt64
	switch {
	case !r.Order():
		return from, to
	case r.is(TwoMappings):
		return r.Mirror.lower(low), r.Mirror.upper(high)
	}
	if low != from {
		from = r.Point(low)
	}
	if high != to {
		to = r.Point(high)
	}
	return from, to
}

// Meet returns a rule that shows no more than either, for a value that is in two
// columns at once.
func Meet(a, b *Rule) *Rule {
	switch {
	case reflect.DeepEqual(a, b), b.is(Prefixes, Plain) && !a.is(Prefixes, Plain):
		return a
	case a.is(Prefixes, Plain) && !b.is(Prefixes, Plain):
		return b
	case a.is(Prefixes, Plain):
		return nil
	case b.is(Hash) && !a.Order():
		return a
	case a.is(Hash) && !b.Order():
		return b
	}
	return &Rule{Level: Nothing}
}

// ResultClues reports whether a result may name its rows by a key. The selecting
// columns are all that decide which rows it has: in conditions, joins and ORDER BY.
// Rows that come together are equal or close in those, so if one is below the default,
// the policy has to name the key's columns itself.
func ResultClues(key, selecting []*Rule) bool {
	hidden := AnyHidden(selecting)
	return !slices.ContainsFunc(key, func(r *Rule) bool { return !r.Equality() || hidden && (r == nil || !r.Named) })
}

// AnyHidden reports whether a rule allows less than the default.
func AnyHidden(rules []*Rule) bool {
	return slices.ContainsFunc(rules, func(r *Rule) bool { return !r.is(Prefixes, Plain) })
}
