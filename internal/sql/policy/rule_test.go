package policy

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"math"
	"math/rand/v2"
	"reflect"
	"strconv"
	"testing"

	"github.com/cloakroom/cloakroom/internal/sql/canon"
)

func integer(n int64) canon.Value { return canon.Value{Data: strconv.AppendInt(nil, n, 10)} }

// someOrdinal favors small numbers, and those at which arithmetic overflows.
func someOrdinal(random *rand.Rand) int64 {
	near := []int64{0, 0, 0, math.MinInt64, math.MaxInt64, int64(random.Uint64())}
	return near[random.IntN(len(near))] + random.Int64N(21) - 10
}

func someRule(random *rand.Rand) *Rule {
	size := max(someOrdinal(random), 1)
	low, high := someOrdinal(random), someOrdinal(random)
	f, count := Frequencies{Writes: map[uint64]float64{}, Distinct: 50}, 1+random.IntN(8)
	for range random.IntN(12) {
		value, _ := Fingerprint(canon.Integer, integer(someOrdinal(random)))
		f.Writes[value] += random.ExpFloat64()
	}
	rules := []*Rule{
		nil, {Level: Nothing}, {Level: Hash}, {Level: Plain}, {Level: Bloom, Size: size}, {Level: Buckets, Size: size},
		{Level: Placeholders, Size: int64(count), Mapping: EqualityOptimal(f, count)},
		{Level: TwoMappings, Mirror: OrderOptimal(min(low, high), max(low, high), min(1.2*random.Float64(), 1))},
	}
	return rules[random.IntN(len(rules))]
}

// Home has the rule itself, and a gateway has it by way of JSON.
func TestNoRuleLosesAMatch(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 3000 {
		var atGateway *Rule
		atHome := Meet(someRule(random), someRule(random))
		if random.IntN(4) > 0 {
			atHome = someRule(random)
		}
		text, _ := json.Marshal(atHome)
		if err := json.Unmarshal(text, &atGateway); err != nil {
			t.Fatal(err)
		}
		for range 40 {
			low, n, high := someOrdinal(random), someOrdinal(random), someOrdinal(random)
			if from, to := atGateway.Range(low, high); low <= n && n <= high && (atHome.Point(n) < from || atHome.Point(n) > to) {
				t.Fatalf("%s: %d is in [%d, %d], but %d is not in [%d, %d]", text, n, low, high, atHome.Point(n), from, to)
			}
			row, rowOK := atHome.Append(nil, canon.Integer, integer(n))
			parameter, ok := atGateway.Append(nil, canon.Integer, canon.Value{Data: binary.BigEndian.AppendUint64(nil, uint64(n)), Binary: true})
			if !rowOK || !ok || !bytes.Equal(row, parameter) {
				t.Fatalf("%s: two spellings of %d give %x and %x", text, n, row, parameter)
			}
		}
	}
}

func TestEachLevelTellsApartNoMoreThanItSays(t *testing.T) {
	for _, c := range []struct {
		rule                   *Rule
		equal, points, queries int
	}{
		{nil, 1000, 1000, 1000},
		{&Rule{Level: Nothing}, 1, 1, 1},
		{&Rule{Level: Hash}, 1000, 1, 1},
		{&Rule{Level: Placeholders, Size: 7}, 7, 1, 1},
		{&Rule{Level: Bloom, Size: 64}, 64, 1, 1},
		{&Rule{Level: Buckets, Size: 100}, 10, 10, 10},
		{&Rule{Level: TwoMappings, Mirror: OrderOptimal(-500, 499, 0.3)}, 1, 1000, 1000},
	} {
		equal, points, queries := map[string]bool{}, map[int64]bool{}, map[int64]bool{}
		for n := int64(-500); n < 500; n++ {
			clue, _ := c.rule.Append(nil, canon.Integer, integer(n))
			from, _ := c.rule.Range(n, math.MaxInt64)
			equal[string(clue)], points[c.rule.Point(n)], queries[from] = true, true, true
		}
		if len(equal) != c.equal || len(points) != c.points || len(queries) != c.queries {
			t.Errorf("%+v: %d, %d and %d classes, want %d, %d and %d", c.rule, len(equal), len(points), len(queries), c.equal, c.points, c.queries)
		}
	}
}

func TestOrderOptimalMirrorsTheOuterBounds(t *testing.T) {
	rule := &Rule{Level: TwoMappings, Mirror: OrderOptimal(1, 10, 0.3)}
	for bound, want := range map[int64][2]int64{1: {1, 19}, 3: {3, 17}, 4: {4, 4}, 7: {7, 7}, 8: {-6, 8}, 10: {-8, 10}} {
		if from, to := rule.Range(bound, bound); [2]int64{from, to} != want {
			t.Errorf("%d became [%d, %d], want %v", bound, from, to, want)
		}
	}
}

func TestMeetShowsNoMoreThanEither(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	for range 2000 {
		a, b := someRule(random), someRule(random)
		met := Meet(a, b)
		for _, r := range []*Rule{a, b} {
			coarsens := !r.Exact() && met.Level != Nothing && !reflect.DeepEqual(met, r)
			if coarsens || met.Exact() && !r.Exact() || met.Order() && !r.Order() || met.Equality() && !r.Equality() && !r.Order() {
				t.Fatalf("%+v and %+v meet in %+v", a, b, met)
			}
		}
	}
}

func TestResultCluesNeedANamedKeyBesideAHiddenColumn(t *testing.T) {
	hidden, named, wild := &Rule{Level: Buckets, Size: 5}, &Rule{Level: Hash, Named: true}, &Rule{Level: Hash}
	for _, c := range []struct {
		key, selecting *Rule
		want           bool
	}{
		{nil, nil, true}, {wild, nil, true}, {wild, wild, false}, {named, hidden, true}, {nil, hidden, false}, {wild, hidden, false},
		{&Rule{Level: Nothing, Named: true}, nil, false},
	} {
		if got := ResultClues([]*Rule{c.key}, []*Rule{nil, c.selecting}); got != c.want {
			t.Errorf("key %+v, selected by %+v: %v", c.key, c.selecting, got)
		}
	}
}
