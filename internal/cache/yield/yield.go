// Package yield lets a polling thread offer its core to others, while that pays.
//
// A thread that yields to a CPU-bound one waits out that one's whole turn, for
// milliseconds, whereas a sleeper is let in at once. So after a slow yield there
// is a pause, in which the poller should sleep instead.
package yield

import (
	"time"

	"golang.org/x/sys/unix"
)

const (
	slow                        = time.Millisecond
	shortestPause, longestPause = 2 * time.Millisecond, 4 * time.Second
	// A slow yield this soon after a pause means that the core is still contended.
	relapse = 5 * time.Millisecond
)

// Yielder belongs to one poller. The zero value is ready for use.
type Yielder struct {
	resume time.Time
	pause  time.Duration
}

// Yield offers the core, or returns false during a pause.
func (y *Yielder) Yield() bool {
	start := time.Now()
	if start.Before(y.resume) {
		return false
	}
	_, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0)
	y.note(start, time.Since(start))
	return true
}

func (y *Yielder) note(start time.Time, took time.Duration) {
	if took < slow {
		return
	}
	if start.Sub(y.resume) < relapse {
		y.pause = min(4*y.pause, longestPause)
	} else {
		y.pause = shortestPause
	}
	y.resume = start.Add(took + y.pause)
}
