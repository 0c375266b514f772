package plan

import (
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/cloakroom/cloakroom/internal/seal"
	"github.com/cloakroom/cloakroom/internal/sql/canon"
	"github.com/cloakroom/cloakroom/internal/sql/clue"
)

func TestARisingRowDropsEveryResultThatLacksIt(t *testing.T) {
	tagger, random := NewTagger(seal.NewKey(), 1), rand.New(rand.NewPCG(1, 1))
	number := func(n int64) canon.Value { return canon.Value{Data: strconv.AppendInt(nil, n, 10)} }
	someKey := func() int64 { return []int64{0, 0, math.MinInt64}[random.IntN(3)] + random.Int64N(7) - 3 }
	for round := range 2000 {
		rise := &Rise{Column: Column{Name: "rating", Family: canon.Integer}, Upper: round%2 == 0, Key: Column{Name: "id", Family: canon.Integer}}
		read := Read{ID: 1, Key: []int{0}, Watch: Watch{Used: []string{"id", "rating", "body"}, Rise: rise}}
		var keys []int64
		for range random.IntN(6) {
			keys = append(keys, someKey())
		}
		crowded := round%100 == 0
		for crowded && len(keys) < 100 {
			keys = append(keys, random.Int64())
		}
		var rows [][]canon.Value
		for _, key := range keys {
			rows = append(rows, []canon.Value{number(key)})
		}
		key, step, body := someKey(), 2*random.Int64N(2)-1, random.Int64N(4)/3
		change := Change{
			Old: Row{"id": number(key), "rating": number(0), "body": number(0)},
			New: Row{"id": number(key), "rating": number(step), "body": number(body)},
		}
		held := tagger.QueryTags(&Plan{Reads: []Read{read}}, nil, rows)
		dropped := slices.ContainsFunc(tagger.AppendUpdateTags(nil, 1, &read.Watch, change, Findings{}), func(tag clue.Tag) bool { return slices.Contains(held, tag) })
		unchanged := slices.Contains(keys, key) && body == 0 && (step < 0) == rise.Upper
		if want := !unchanged || crowded || slices.Contains(keys, math.MaxInt64); dropped != want || len(held) > clue.MaxEntryTags {
			t.Fatalf("row %d, step %d, body %d, %+v, result %v: dropped is %v, with %d tags", key, step, body, rise, keys, dropped, len(held))
		}
	}
}
