package lookaside

import (
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/clue"
)

const (
	// A reply that takes longer than jamDelay may have stood in a queue that no renewal gets through.
	jamDelay = clue.Lease * 3 / 4
	// An attempt to drain a link lasts for drainLength. It may be in vain, if home hangs
	// and all queries are slow, so attempts are drainInterval apart.
	drainLength   = 5 * clue.Lease
	drainInterval = 20 * clue.Lease
	leasePoll     = clue.Lease / 50
)

// AwaitDrain is for a read that finds no lease. It returns at once, unless the link
// is too full for a renewal to get through.
func (c *Cache) AwaitDrain() {
	for waited := time.Duration(0); waited < mostDelay && c.Lease() == nil && c.throttle.full(); waited += leasePoll {
		time.Sleep(leasePoll)
	}
}

// Leaseless is for a read that is sent without a lease. However that was lost, such
// reads can fill the link and keep it lost. It returns the function to call when the
// reply is in. That need not be called.
func (c *Cache) Leaseless() (answered func()) {
	sent := time.Now()
	return func() { c.throttle.watch(time.Since(sent) > jamDelay && c.overdue.Load()) }
}

// watch takes the link for full once nothing has been answered in time for a while.
func (t *throttle) watch(jammed bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !jammed {
		t.flowed = time.Now()
		return
	}
	if time.Since(t.flowed) > drainPause && time.Since(t.drained) > drainInterval {
		t.drained = time.Now()
	}
	if time.Since(t.drained) < drainLength {
		t.late, t.spell = time.Now(), time.Now()
	}
}

func (t *throttle) full() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return time.Since(t.late) < drainPause
}
