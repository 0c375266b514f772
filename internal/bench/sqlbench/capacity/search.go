package capacity

import (
	"context"
	"math"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/progress"
)

const (
	// firstStep is squared at each step that does not bracket the answer.
	firstStep = 1.15
	// resolution ends the search: a narrower bracket is within a trial's noise.
	resolution = 1.02
	// mostUsers bounds the memory of a search that never fails.
	mostUsers = 100_000
)

// search brackets the most users that can be served, and then halves the bracket.
type search struct {
	// passed has the most users that passed, and failed the fewest that did not.
	passed, failed *trial
	all            []*trial
}

func (s *search) add(t *trial) {
	if s.all = append(s.all, t); t.passed() {
		s.passed = t
	} else {
		s.failed = t
	}
}

// next returns the users to try, or 0 if the search is over.
func (s *search) next(guess int) int {
	step := math.Pow(firstStep, math.Exp2(float64(len(s.all)-1)))
	switch {
	case len(s.all) == 0:
		return min(max(guess, 1), mostUsers)
	case s.passed == nil && s.failed.users > 1:
		return max(int(float64(s.failed.users)/step), 1)
	case s.failed == nil && s.passed.users < mostUsers:
		return int(min(math.Ceil(float64(s.passed.users)*step), mostUsers))
	case s.passed == nil || s.failed == nil:
		return 0
	}
	low, high := float64(s.passed.users), float64(s.failed.users)
	if high <= max(low*resolution, low+1) {
		return 0
	}
	return int(math.Round(math.Sqrt(low * high)))
}

func (s *site) findCapacity(ctx context.Context, o Options, bar *progress.Bar) error {
	s.link.Slow(true)
	defer s.link.Slow(false)
	// So many users would just fill the link, or the pool, if a page took a second.
	perSecond := min(bitsPerSecond/8/s.demand.perInteraction(), 2*float64(cap(s.pool)))
	guess := int(perSecond * (meanThink + time.Second).Seconds())
	for users := s.search.next(guess); users != 0 && len(s.search.all) < o.Trials; users = s.search.next(guess) {
		if err := s.awaitLease(ctx); err != nil {
			return err
		}
		t, err := s.try(ctx, users, o.Window, uint64(len(s.search.all)))
		if err != nil {
			return err
		}
		s.search.add(t)
		bar.Advance(1)
	}
	return nil
}

// awaitLease lets a gateway recover from an overload.
func (s *site) awaitLease(ctx context.Context) error {
	if s.gateway == nil {
		return nil
	}
	return s.gateway.AwaitHealth(ctx)
}
