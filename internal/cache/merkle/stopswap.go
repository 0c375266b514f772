package merkle

// When few reads hit, replacing cached leaves costs more than it saves, so it
// stops. One miss in probeEvery still gets in: if the workload turns skewed,
// its hot leaves arrive that way, the hit ratio rises, and swapping resumes.
const (
	window      = 2048
	stopBelow   = window * 50 / 100
	resumeAbove = window * 60 / 100
	probeEvery  = 32
)

type swapControl struct {
	reads, hits uint32 // in the current window
	refused     uint32
	stopped     bool
}

// Swapping reports whether missed leaves are being taken into the cache.
func (t *Tree) Swapping() bool { return !t.state.swap.stopped && !t.tuning.NoCache }

func (t *Tree) observe(hit bool) {
	c := &t.state.swap
	if hit {
		t.state.stats.Hits++
		c.hits++
	} else {
		t.state.stats.Misses++
	}
	if c.reads++; c.reads < window {
		return
	}
	if c.stopped {
		c.stopped = c.hits <= resumeAbove
	} else {
		c.stopped = c.hits < stopBelow && !t.tuning.NoStopSwap
	}
	c.reads, c.hits = 0, 0
}

// admits decides whether a missed leaf is kept.
func (t *Tree) admits(leaf uint32) bool {
	if t.tuning.NoCache {
		return false
	}
	c, leaves := &t.state.swap, &t.levels[0]
	home := &leaves.sets[leaves.home(leaf)]
	if !c.stopped || home.tags[home.oldest] == 0 {
		return true
	}
	c.refused++
	return c.refused%probeEvery == 0
}
