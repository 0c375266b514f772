package plan

import (
	"encoding/json"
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

var numbers = rapid.OneOf(rapid.Int64Range(-20, 20), rapid.Int64(), rapid.SampledFrom([]int64{math.MinInt64, math.MaxInt64}))

func drops(read Read, parameters []canon.Value, change Change, found Findings) bool {
	tagger := NewTagger(seal.NewKey(), 1)
	query := tagger.QueryTags(&Plan{Reads: []Read{read}}, parameters, nil)
	update := tagger.AppendUpdateTags(nil, read.ID, &read.Watch, change, found)
	return slices.ContainsFunc(query, func(tag clue.Tag) bool { return slices.Contains(update, tag) })
}

func TestOrderCluesMatchExactlyTheRange(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		low, high, before, after := numbers.Draw(t, "low"), numbers.Draw(t, "high"), numbers.Draw(t, "before"), numbers.Draw(t, "after")
		sides := rapid.IntRange(1, 3).Draw(t, "sides")
		own := Selection{Range: &Column{Name: "n", Family: canon.Integer}, Lower: sides&1 != 0, Upper: sides&2 != 0}
		read := Read{ID: 1, Watch: Watch{Used: []string{"n"}, Own: own, Slides: true}}
		if own.Lower {
			read.Own.Bounds = append(read.Own.Bounds, Bound{Parameter: 0})
		}
		if own.Upper {
			read.Own.Bounds = append(read.Own.Bounds, Bound{Parameter: 1, Upper: true})
		}
		above := func(n int64) bool { return !own.Lower || n >= low }
		below := func(n int64) bool { return !own.Upper || n <= high }
		parameters, from, to := []canon.Value{number(low), number(high)}, Row{"n": number(before)}, Row{"n": number(after)}
		if got := drops(read, parameters, Change{New: to}, Findings{}); got != (above(after) && below(after)) {
			t.Fatalf("an insert drops it: %v", got)
		}
		if got := drops(read, parameters, Change{Old: from, New: to}, Findings{}); got != (above(before) != above(after) || below(before) != below(after)) {
			t.Fatalf("a slide drops it: %v", got)
		}
	})
}

func TestARankMatchesThePagesThatReachIt(t *testing.T) {
	read := Read{ID: 1, Watch: Watch{Order: &Order{}}, Depth: []int{0, 1}}
	counts := rapid.OneOf(rapid.Int64Range(0, 300), rapid.Just(int64(math.MaxInt64)))
	rapid.Check(t, func(t *rapid.T) {
		limit, offset, rank := counts.Draw(t, "limit"), counts.Draw(t, "offset"), rapid.Int64Range(0, 400).Draw(t, "rank")
		got := drops(read, []canon.Value{number(limit), number(offset)}, Change{New: Row{}}, Findings{New: Finding{Ranked: true, Rank: rank}})
		if got != (min(rank, MaxRank)-limit < offset) {
			t.Fatalf("it drops the page: %v", got)
		}
	})
}

func TestAListTooLongForItsTagsMatchesEveryChange(t *testing.T) {
	read := Read{ID: 1, Watch: Watch{Own: Selection{Equal: []Column{{Name: "n", Family: canon.Integer}}}}, Own: Binding{Equal: []Choice{{}}}}
	var parameters []canon.Value
	for i := range clue.MaxEntryTags {
		parameters, read.Own.Equal[0].Parameters = append(parameters, number(int64(i))), append(read.Own.Equal[0].Parameters, i)
	}
	if !drops(read, parameters, Change{New: Row{"n": number(-1)}}, Findings{}) {
		t.Error("it does not")
	}
}

func TestAPlanOfTheFirstVersionIsRefused(t *testing.T) {
	const released = `{"Refusal":"","ReadOnly":true,"Inputs":[{"Family":1}],"Reads":[{"Watch":{"Tables":[16385],"Used":["id"],
		"Equal":[{"Name":"id","Family":1}]},"ID":1,"Equal":[0]}]}`
	var p Plan
	if err := json.Unmarshal([]byte(released), &p); err != nil {
		t.Fatal(err)
	}
	if usable := p.In(Version); usable.Refusal == "" || !usable.ReadOnly {
		t.Errorf("got %+v", usable)
	}
}

func TestTagsDependOnKeyAndEpoch(t *testing.T) {
	key, w := seal.NewKey(), new(Watch)
	if tag := NewTagger(key, 1).All(1, w); tag != NewTagger(key, 1).All(1, w) || tag == NewTagger(key, 2).All(1, w) || tag == NewTagger(seal.NewKey(), 1).All(1, w) {
		t.Error("they do not")
	}
}
