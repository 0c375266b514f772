package region

import (
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/internal/futex"
)

const (
	hasSleepers = 1 << 31
	stuck       = 1 << 30 // someone has waited in vain, so others need not
	ownerMask   = stuck - 1

	// A shard is held for well under a microsecond, so spinning usually wins.
	spinsBeforeSleep = 200
	// Sleeps are short, since the process that owes a wake-up may be killed.
	nap = 10 * time.Millisecond
	// MaxWait is how long another process may hold a lock.
	MaxWait = time.Second
)

// Owner names one view of a store: a process id, and a number among its views.
type Owner uint32

// ViewsPerProcess bounds the number in an Owner.
const ViewsPerProcess = 1 << 8

// NewOwner returns the name of a view. Number zero is for the store's creator.
func NewOwner(pid, number int) Owner { return Owner(pid*ViewsPerProcess + number) }

// Self returns the name for the view of the process that creates a store.
func Self() Owner { return NewOwner(os.Getpid(), 0) }

// BusyError means that another process has held a lock for too long.
type BusyError struct{ PID int }

func (e *BusyError) Error() string {
	return fmt.Sprintf("part of the cache is locked by process %d, which seems to be stopped", e.PID)
}

// Lock is one view's handle on a lock in trusted memory. The shared word is zero,
// or names the Owner that holds it.
type Lock struct {
	word  *atomic.Uint32
	owner uint32
	// A sleeper occupies a thread, so only one goroutine at a time may be one.
	sleeper sync.Mutex
}

// NewLock carves a lock.
func NewLock(t *Trusted, owner Owner) *Lock {
	return &Lock{word: New[atomic.Uint32](t), owner: uint32(owner)}
}

// Reset frees a lock that came from a saved copy of the memory.
func (l *Lock) Reset() { l.word.Store(0) }

// Acquire takes the lock. The error is a *BusyError.
func (l *Lock) Acquire() error {
	if !l.word.CompareAndSwap(0, l.owner) {
		if err := l.wait(); err != nil {
			return err
		}
	}
	raceAcquire(unsafe.Pointer(l))
	return nil
}

func (l *Lock) wait() error {
	for range spinsBeforeSleep {
		Relax()
		if l.word.Load() == 0 && l.word.CompareAndSwap(0, l.owner) {
			return nil
		}
	}
	l.sleeper.Lock()
	defer l.sleeper.Unlock()
	// Counting naps, not time, keeps a waiter that was itself stopped from blaming others.
	for waited := time.Duration(0); !l.word.CompareAndSwap(0, l.owner|hasSleepers); {
		held := l.word.Load()
		foreign := held != 0 && held&ownerMask != l.owner
		switch {
		case foreign && held&stuck != 0:
			return &BusyError{PID: int(held & ownerMask / ViewsPerProcess)}
		case foreign && waited >= MaxWait:
			l.word.CompareAndSwap(held, held|stuck)
			waited = 0
		case held == 0 || !l.word.CompareAndSwap(held, held|hasSleepers):
		default:
			if futex.Wait(l.word, held|hasSleepers, nap) == unix.ETIMEDOUT {
				waited += nap
			}
			if l.word.Load() != held|hasSleepers { // the next holder starts afresh
				waited = 0
			}
		}
	}
	return nil
}

// Release frees the lock.
func (l *Lock) Release() {
	raceRelease(unsafe.Pointer(l))
	if l.word.Swap(0)&hasSleepers != 0 {
		futex.Wake(l.word)
	}
}

// Inherit takes the lock if a dead owner holds it, and reports whether it did.
func (l *Lock) Inherit(dead Owner) bool {
	for {
		held := l.word.Load()
		if Owner(held&ownerMask) != dead {
			return false
		}
		if l.word.CompareAndSwap(held, l.owner|hasSleepers) {
			raceAcquire(unsafe.Pointer(l))
			return true
		}
	}
}

// AwaitOwn waits until this view does not hold the lock.
func (l *Lock) AwaitOwn() {
	for l.word.Load()&ownerMask == l.owner {
		time.Sleep(100 * time.Microsecond)
	}
}
