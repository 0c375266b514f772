package capacity

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/report"
)

// searched plays a closed queue that serves exactly so many users in time.
func searched(capacity, guess int) search {
	var s search
	for users := s.next(guess, 3); users != 0; users = s.next(guess, 3) {
		took := max(float64(meanThink+deadline)*float64(users)/(float64(capacity)+0.5)-float64(meanThink), float64(time.Second))
		s.add(&trial{users: users, times: []time.Duration{time.Duration(took)}})
	}
	return s
}

func TestTheSearchFindsTheCapacity(t *testing.T) {
	for _, c := range []struct{ capacity, guess, trials int }{{1500, 1400, 3}, {1500, 1600, 3}, {1500, 1200, 4}, {1500, 2100, 5}, {0, 5, 6}} {
		s := searched(c.capacity, c.guess)
		if miss := float64(c.capacity) - s.users(); miss < 0 || miss > math.Ceil(0.05*float64(c.capacity)) || len(s.all) > c.trials {
			t.Errorf("%+v: found %v in %d trials", c, s.users(), len(s.all))
		}
	}
	if s := searched(10*mostUsers, 40_000); s.users() != mostUsers || !strings.Contains(s.limit(), "lower bound") {
		t.Errorf("with no failure: %v users, limit %s", s.users(), s.limit())
	}
}

func TestNineInTenMustBeInTime(t *testing.T) {
	withLate := func(late int) *trial {
		return &trial{times: append(make([]time.Duration, 100-late), slices.Repeat([]time.Duration{deadline}, late)...)}
	}
	if !withLate(10).passed() || withLate(11).passed() || new(trial).passed() {
		t.Error("a trial passes if and only if it served something, and at most a tenth late")
	}
}

func TestTheLimitIsNamed(t *testing.T) {
	for want, failed := range map[string]trial{
		"this machine": {usage: usage{machineBusy: 0.9, linkBusy: 1}},
		"bandwidth":    {usage: usage{machineBusy: 0.5, linkBusy: 1}},
		"lease":        {usage: usage{linkBusy: 1, leaseLost: true}},
		"pool":         {queued: 5, times: make([]time.Duration, 10)},
		"round trips":  {},
	} {
		if got := (&search{failed: &failed}).limit(); !strings.Contains(got, want) {
			t.Errorf("the limit is %q, want %q", got, want)
		}
	}
}

func TestOpportunisticIsHeldToBothTargets(t *testing.T) {
	for _, c := range []struct {
		users  []int
		missed int
	}{{[]int{100, 90, 300, 520, 500}, 0}, {[]int{100, 90, 300, 400, 499}, 1}, {[]int{100, 90, 600, 500, 550}, 1}, {[]int{100, 90, 90, 90, 90}, 2}} {
		var sites []*site
		for i, users := range c.users {
			sites = append(sites, &site{configuration: configurations[i], search: search{passed: &trial{users: users}}})
		}
		if missed := report.CountMissed(results(sites, Options{Judged: true})); missed != c.missed {
			t.Errorf("%v: %d targets missed, want %d", c.users, missed, c.missed)
		}
	}
}
