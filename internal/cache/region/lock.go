package region

import (
	"os"
	"sync"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	hasSleepers = 1 << 31
	// A shard is held for well under a microsecond, so spinning usually wins.
	spinsBeforeSleep = 200

	futexWait = 0
	futexWake = 1
)

// Lock is one process's handle on a lock in trusted memory. The shared word
// is zero, or names the process that holds it.
type Lock struct {
	word  *atomic.Uint32
	owner uint32
	// A sleeper occupies a thread, so only one goroutine at a time may be one.
	sleeper sync.Mutex
}

// NewLock carves a lock.
func NewLock(t *Trusted) *Lock {
	return &Lock{word: New[atomic.Uint32](t), owner: uint32(os.Getpid())}
}

// Acquire takes the lock.
func (l *Lock) Acquire() {
	if !l.word.CompareAndSwap(0, l.owner) {
		l.wait()
	}
	raceAcquire(unsafe.Pointer(l))
}

func (l *Lock) wait() {
	for range spinsBeforeSleep {
		Relax()
		if l.word.Load() == 0 && l.word.CompareAndSwap(0, l.owner) {
			return
		}
	}
	l.sleeper.Lock()
	defer l.sleeper.Unlock()
	for !l.word.CompareAndSwap(0, l.owner|hasSleepers) {
		if held := l.word.Load(); held != 0 && l.word.CompareAndSwap(held, held|hasSleepers) {
			futex(l.word, futexWait, held|hasSleepers)
		}
	}
}

// Release frees the lock.
func (l *Lock) Release() {
	raceRelease(unsafe.Pointer(l))
	if l.word.Swap(0)&hasSleepers != 0 {
		futex(l.word, futexWake, 1)
	}
}

// futex ignores errors: each only means that the word should be read again.
func futex(word *atomic.Uint32, op int, value uint32) {
	_, _, _ = unix.Syscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(word)), uintptr(op), uintptr(value), 0, 0, 0)
}
