package home

import (
	"slices"
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/plan"
	"github.com/cloakroom/cloakroom/internal/sql/usage"
)

func TestLookupsPayIfTheySaveMoreThanTheyCost(t *testing.T) {
	const changes = 100
	for _, test := range []struct {
		saving       plan.Saving
		hits         uint64
		lookup, miss time.Duration
		pays         bool
	}{
		{plan.SavesMany, 1000, time.Millisecond, time.Millisecond, true},
		{plan.SavesNothing, 1000, time.Millisecond, time.Second, false},
		{plan.SavesMany, 2, time.Millisecond, time.Millisecond, false},
		{plan.SavesMany, 2, time.Millisecond, 100 * time.Millisecond, true},
		{plan.SavesOne, 1000, 2 * missWeight * time.Millisecond, time.Millisecond, false},
	} {
		var b balance
		now := time.Now()
		if !b.pays(now, changes) {
			t.Fatal("lookups must be on until they have been measured")
		}
		b.looked(now, changes*test.lookup, slices.Repeat([]plan.Saving{test.saving}, changes))
		b.read(now, usage.Entry{Hits: test.hits, Misses: 1, MissTime: test.miss})
		if b.pays(now, 1) != test.pays || !b.pays(now.Add(4*halfLife), 1) {
			t.Errorf("%+v: the verdict is wrong, or never tried again", test)
		}
	}
}

func TestTheFeedCarriesRangesForAWatchThatIsRead(t *testing.T) {
	var b balance
	now := time.Now()
	if !b.affords(now, 100) || b.affords(now, 10000) {
		t.Error("without reads, only a few tags are worth sending")
	}
	if b.read(now, usage.Entry{Hits: 1000}); !b.affords(now, 100) {
		t.Error("reads do not count")
	}
}
