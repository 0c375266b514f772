package region

import (
	"fmt"
	"runtime"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// threadMask is the part of a robust futex that names a thread.
const threadMask = 1<<30 - 1

// Beacon is a word in trusted memory that says whether the store is in service.
type Beacon struct{ word atomic.Uint32 }

// Set lights the beacon.
func (b *Beacon) Set() { b.word.Store(threadMask) }

// Clear puts it out.
func (b *Beacon) Clear() { b.word.Store(0) }

// IsSet reports whether it is lit.
func (b *Beacon) IsSet() bool { return b.word.Load()&threadMask != 0 }

// robustList is the kernel's robust_list_head, and its one entry.
type robustList struct {
	first   *unsafe.Pointer
	offset  uintptr // from an entry to its futex
	pending uintptr
	entry   unsafe.Pointer
}

// SetWhileAlive lights the beacon as a robust futex, which the kernel puts out
// when this process dies, however it dies. So no other process goes on reading a
// store whose successor may have taken writes. A thread is set aside for this
// until release is called.
func (b *Beacon) SetWhileAlive() (release func(), err error) {
	started, released, ended := make(chan unix.Errno), make(chan struct{}), make(chan struct{})
	go func() {
		defer close(ended)
		runtime.LockOSThread() // for good: the thread's list must not reach other goroutines
		list := new(robustList)
		var pinner runtime.Pinner
		pinner.Pin(list)
		defer pinner.Unpin()
		list.first, list.entry = &list.entry, unsafe.Pointer(list)
		list.offset = uintptr(unsafe.Pointer(&b.word)) - uintptr(unsafe.Pointer(&list.entry))
		const headSize = unsafe.Offsetof(robustList{}.entry)
		_, _, errno := unix.RawSyscall(unix.SYS_SET_ROBUST_LIST, uintptr(unsafe.Pointer(list)), headSize, 0)
		if errno == 0 {
			b.word.Store(uint32(unix.Gettid()))
		}
		if started <- errno; errno == 0 {
			<-released
			_, _, _ = unix.RawSyscall(unix.SYS_SET_ROBUST_LIST, 0, headSize, 0)
		}
	}()
	if errno := <-started; errno != 0 {
		return nil, fmt.Errorf("cannot register a robust futex: %w", errno)
	}
	return func() {
		close(released)
		<-ended
	}, nil
}
