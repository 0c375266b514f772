package plan

import (
	"math"
	"slices"
	"strconv"
	"testing"

	"pgregory.net/rapid"

	"github.com/cloakroom/cloakroom/internal/seal"
	"github.com/cloakroom/cloakroom/internal/sql/canon"
	"github.com/cloakroom/cloakroom/internal/sql/clue"
)

func number(n int64) canon.Value { return canon.Value{Data: strconv.AppendInt(nil, n, 10)} }

func TestOrderCluesMatchExactlyTheRange(t *testing.T) {
	tagger := NewTagger(seal.NewKey(), 1)
	numbers := rapid.OneOf(rapid.Int64Range(-9, 9), rapid.Int64(), rapid.SampledFrom([]int64{math.MinInt64, math.MaxInt64}))
	read := Read{Watch: Watch{Range: &Column{"n", canon.Integer}}, ID: 1, Bounds: []Bound{{Parameter: 0}, {Parameter: 1, Upper: true}}}
	rapid.Check(t, func(t *rapid.T) {
		low, high, n := numbers.Draw(t, "low"), numbers.Draw(t, "high"), numbers.Draw(t, "n")
		query := tagger.QueryTags(&Plan{Reads: []Read{read}}, []canon.Value{number(low), number(high)}, nil)
		update := tagger.AppendUpdateTags(nil, 1, &read.Watch, Change{New: Row{"n": number(n)}})
		if matched := slices.ContainsFunc(query, func(tag clue.Tag) bool { return slices.Contains(update, tag) }); matched != (low <= n && n <= high) {
			t.Fatalf("matched is %v", matched)
		}
	})
}

func TestTagsDependOnKeyAndEpoch(t *testing.T) {
	key := seal.NewKey()
	if tag := NewTagger(key, 1).All(1); tag != NewTagger(key, 1).All(1) || tag == NewTagger(key, 2).All(1) || tag == NewTagger(seal.NewKey(), 1).All(1) {
		t.Error("they do not")
	}
}
