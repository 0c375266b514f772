package ring

import (
	"cmp"
	"io"
	"os"
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/internal/cache/region"
	"github.com/cloakroom/cloakroom/internal/futex"
)

const (
	// spins outlast a small request, when each side has a core.
	spins          = 128
	maxSpinBackOff = 63
	// pollTime is about what it costs to sleep and be woken.
	pollTime = 50 * time.Microsecond
	// forever stands for no time-out. The kernel resumes a wait that has none
	// after a signal, and HangUp needs it to return.
	forever = 10 * 365 * 24 * time.Hour
)

// pollers counts this process's ends that are in poll.
var pollers atomic.Int32

// publish is a store that no later load overtakes, or each side could miss the other's
// and a wake-up be lost. Under the race detector, Store is not that outside Go's heap.
func (w *word) publish(value uint32) { w.Swap(value) }

// await returns once q has bytes or room. It leaves the other side's count alone
// while it can, since reading that takes a cache line from another core.
func (e *End) await(q *queue) error {
	for q.available() == 0 {
		if q.final {
			return io.EOF
		}
		if !e.spin(q) && !e.poll(q) {
			if err := e.sleep(q); err != nil {
				return err
			}
		}
		if q.final = e.over(); !q.refresh() {
			e.in.final, e.out.final = true, true
			return ErrBroken
		}
	}
	return nil
}

func (e *End) over() bool { return e.hungUp.Load() || e.peerClosed.Load() != 0 }

func (e *End) ready(q *queue) bool { return q.moved() || e.over() }

// spin is in vain while the other side shares this core, or is slow. So each
// failure in a row doubles the number of waits that go without it.
func (e *End) spin(q *queue) bool {
	if e.spinsToSkip > 0 {
		e.spinsToSkip--
		return q.moved()
	}
	for range spins {
		if q.moved() {
			e.spinBackOff = 0
			return true
		}
		region.Relax()
	}
	e.spinsToSkip, e.spinBackOff = e.spinBackOff, min(2*e.spinBackOff+1, maxSpinBackOff)
	return false
}

// poll offers the core to other threads between looks. Only a few ends may do it
// at once, as each keeps one of Go's processors.
func (e *End) poll(q *queue) bool {
	defer pollers.Add(-1)
	if int(pollers.Add(1)) > 2*runtime.NumCPU() {
		return false
	}
	for start := time.Now(); !e.ready(q); {
		if time.Since(start) > pollTime || !e.yielder.Yield() {
			return false
		}
	}
	return true
}

// sleep does not go back to spinning after a wake-up that brought nothing.
func (e *End) sleep(q *queue) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	e.sleeper.Store(int32(unix.Gettid()))
	defer e.sleeper.Store(0)
	defer e.asleep.Store(0)
	for start := time.Now(); ; {
		left := cmp.Or(e.Patience, forever) - time.Since(start)
		if e.asleep.publish(1); e.ready(q) {
			return nil
		}
		if left <= 0 {
			return os.ErrDeadlineExceeded
		}
		switch errno := futex.Wait(&e.asleep.Uint32, 1, left); errno {
		case 0, unix.EAGAIN, unix.EINTR, unix.ETIMEDOUT:
		default:
			return os.NewSyscallError("futex", errno)
		}
	}
}

// HangUp ends the wait that is under way, and all later ones.
//
// Waking the futex would not do: the other side can rewrite the word, or requeue
// the sleeper to a futex of its own. So it sends the signal that Go preempts
// with, and repeats that in case it came just before the sleep.
func (e *End) HangUp() {
	e.hungUp.Store(true)
	for thread := e.sleeper.Load(); thread != 0; thread = e.sleeper.Load() {
		_ = unix.Tgkill(os.Getpid(), int(thread), unix.SIGURG) // it may have woken and gone
		time.Sleep(time.Millisecond)
	}
}
