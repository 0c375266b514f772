package capacity

import (
	"context"
	"math"
	"runtime"

	"golang.org/x/sync/semaphore"

	"github.com/cloakroom/cloakroom/internal/progress"
)

const (
	// firstStep is squared at each step that does not bracket the answer.
	firstStep = 1.12
	// widestBracket is the most that a search settles for while it has trials to spare.
	widestBracket = 1.15
	// mostUsers bounds the memory of a search that never fails.
	mostUsers = 50_000
	// usersPerCPU keep one about two thirds busy.
	usersPerCPU = 2800
)

// search brackets the most users that can be served, and then narrows the bracket.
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

// users interpolates. The percentile bends upwards with the load, so a straight line
// reaches the deadline too early if anything.
func (s *search) users() float64 {
	switch {
	case s.passed == nil:
		return 0
	case s.failed == nil:
		return float64(s.passed.users)
	}
	share := float64(deadline-s.passed.percentile()) / float64(s.failed.percentile()-s.passed.percentile())
	return float64(s.passed.users) + math.Floor(share*float64(s.failed.users-s.passed.users))
}

// next returns the users to try, or 0 if the search is over. It makes up to twice
// the trials that are asked for, if that is what it takes to bracket the answer closely.
func (s *search) next(guess, trials int) int {
	step := math.Pow(firstStep, math.Exp2(float64(len(s.all)-1)))
	switch {
	case len(s.all) == 0:
		return min(max(guess, 1), mostUsers)
	case len(s.all) >= 2*trials:
		return 0
	case s.passed == nil:
		return int(float64(s.failed.users) / min(step, 4))
	case s.failed == nil && s.passed.users < mostUsers:
		return int(min(math.Ceil(float64(s.passed.users)*min(step, 4)), mostUsers))
	case s.failed == nil || s.failed.users == s.passed.users+1:
		return 0
	case len(s.all) >= trials && float64(s.failed.users) <= widestBracket*float64(s.passed.users):
		return 0
	}
	return (s.passed.users + s.failed.users) / 2
}

// turns admits trials in the order that they ask, as many at once as the CPUs can take.
type turns struct {
	room  int64
	users *semaphore.Weighted
}

func newTurns() turns {
	room := int64(usersPerCPU * runtime.NumCPU())
	return turns{room, semaphore.NewWeighted(room)}
}

func (t turns) take(ctx context.Context, users int, run func() error) error {
	weight := min(int64(users), t.room)
	if err := t.users.Acquire(ctx, weight); err != nil {
		return err
	}
	defer t.users.Release(weight)
	return run()
}

func (s *site) findCapacity(ctx context.Context, o Options, turns turns, bar *progress.Bar) error {
	s.link.Slow(true)
	defer s.link.Slow(false)
	// Start with the users that would just fill the link, or keep the pool busy.
	guess := int(s.perSecond(s.demand.perInteraction()) * (meanThink + 4*latency).Seconds())
	for users := s.search.next(guess, o.Trials); users != 0; users = s.search.next(guess, o.Trials) {
		if err := s.awaitLease(ctx); err != nil {
			return err
		}
		err := turns.take(ctx, users, func() error {
			t, err := s.try(ctx, users, o.Window, uint64(len(s.search.all)))
			if err == nil {
				s.search.add(t)
			}
			return err
		})
		if err != nil {
			return err
		}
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
