package lookaside

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/clue"
)

const (
	// A round trip may grow to easyDelay, or to queueRoom more than the link's own.
	easyDelay = clue.Lease * 45 / 100
	queueRoom = clue.Lease * 15 / 100
	// longestLink leaves room for a queue and the next renewal within a lease.
	longestLink = clue.Lease * 55 / 100
	// The window stays between these.
	leastWindow = 16
	mostWindow  = 4096
	// windowInertia is about how many reads it takes to move the window.
	windowInertia = 8
	// turnLength frees the turn of a read that is lost, even if no renewal overtakes it.
	turnLength     = 2 * clue.Lease
	reviewInterval = renewInterval / 2
	// mostDelay bounds each wait.
	mostDelay = 3 * clue.Lease
	// drainPause is how long after a late reply the link counts as full.
	drainPause   = clue.Lease
	relearnAfter = 3 * clue.Lease
	leasePoll    = clue.Lease / 50
)

// throttle keeps the queue of a full link in the gateway. On the link it would delay
// the renewals until the lease is lost. Every read would then go to the database, and
// the link would never drain. It only puts off sending a statement, as a slow network
// may, so no promise rests on it.
type throttle struct {
	mu sync.Mutex
	// window is how many reads may be out. At zero, nothing has been measured yet.
	window  float64
	out     int
	waiting []chan struct{}
	// quickest stands for the round trip of an empty link.
	quickest time.Duration
	// late is when a reply last took too long. Since spell all have, with the lease held.
	late, spell time.Time
}

// AwaitTurn is for a read that could have been a hit, and is about to be sent.
// It returns the function to call when the reply is in. That need not be called.
func (c *Cache) AwaitTurn() (answered func()) {
	t := &c.throttle
	out, sent := t.enter(), time.Now()
	var left atomic.Bool
	leave := func() {
		if !left.Swap(true) {
			t.leave()
		}
	}
	var review func()
	review = func() {
		// A read that a later renewal has overtaken is in no queue on the link.
		lease := c.lease.Load()
		if left.Load() || lease != nil && lease.asked.After(sent) || time.Since(sent) >= turnLength {
			leave()
		} else {
			time.AfterFunc(reviewInterval, review)
		}
	}
	firstReview := time.AfterFunc(reviewInterval, review)
	return func() {
		// A full link delays reads and renewals alike. A slow query or a slow home delays only one.
		delay := time.Since(sent)
		if lease := c.lease.Load(); lease != nil {
			delay = min(delay, lease.age())
		}
		t.learn(out, delay)
		firstReview.Stop()
		leave()
	}
}

// AwaitDrain returns at once, unless the lease has been lost to a full link.
func (c *Cache) AwaitDrain() {
	for waited := time.Duration(0); waited < mostDelay && c.Lease() == nil && c.throttle.full(); waited += leasePoll {
		time.Sleep(leasePoll)
	}
}

func (t *throttle) full() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return time.Since(t.late) < drainPause
}

func (t *throttle) hasRoom() bool { return t.window == 0 || float64(t.out) < t.window }

// enter returns how many reads are out, with this one.
func (t *throttle) enter() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.waiting) == 0 && t.hasRoom() {
		t.out++
		return t.out
	}
	turn := make(chan struct{})
	t.waiting = append(t.waiting, turn)
	t.mu.Unlock()
	select {
	case <-turn:
	case <-time.After(mostDelay):
	}
	t.mu.Lock()
	if i := slices.Index(t.waiting, turn); i >= 0 {
		t.waiting = slices.Delete(t.waiting, i, i+1)
		t.out++
	}
	return t.out
}

func (t *throttle) leave() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for t.out--; len(t.waiting) > 0 && t.hasRoom(); t.out++ {
		close(t.waiting[0])
		t.waiting = t.waiting[1:]
	}
}

// learn moves the window towards the number of reads that would have taken the
// wanted time. On a full link, the delay is in proportion to the reads that are out.
func (t *throttle) learn(out int, delay time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case t.window == 0 || delay < t.quickest:
		t.quickest = delay
	case time.Since(t.late) < drainPause && time.Since(t.spell) > relearnAfter && delay < clue.Lease:
		// Lateness that no throttling has cured means that the link itself has become longer.
		t.quickest = max(t.quickest, min(delay, longestLink))
	}
	wanted := max(easyDelay, t.quickest+queueRoom)
	if delay <= wanted || time.Since(t.late) >= drainPause || delay >= clue.Lease {
		t.spell = time.Now()
	}
	if delay > wanted {
		t.late = time.Now()
	}
	fitting := min(max(float64(out)*float64(wanted)/float64(max(delay, 1)), leastWindow), mostWindow)
	if t.window == 0 {
		t.window = fitting
	}
	t.window += (fitting - t.window) / windowInertia
}
