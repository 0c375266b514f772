// Package guard closes memory to all code but that between Enter and Leave, with
// the CPU's memory protection keys, as in "Safe, Fast Sharing of memcached as a
// Protected Library". Rights belong to a thread, so the memory stays closed to
// the process's other threads even then.
//
// Any code can open the guard with one instruction. It stops stray accesses, not
// deliberate ones.
package guard

import (
	"fmt"
	"runtime"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Guard is the process's one protection key. The zero Guard does nothing.
type Guard struct {
	key uintptr
	// bits are the key's two bits in a thread's rights: no access, and no writes.
	bits uint32
}

// Get returns the guard, which is off if the CPU or the kernel has no keys.
var Get = sync.OnceValue(func() Guard {
	if !supported {
		return Guard{}
	}
	// Threads start with every key but the first closed, and this one stays so.
	const disableAccess = 1
	key, _, errno := unix.RawSyscall(unix.SYS_PKEY_ALLOC, 0, disableAccess, 0)
	if errno != 0 {
		return Guard{}
	}
	return Guard{key: key, bits: 3 << (2 * key)}
})

// On reports whether the guard guards.
func (g Guard) On() bool { return g.bits != 0 }

// Protect puts a mapping behind the guard.
func (g Guard) Protect(mem []byte) error {
	if !g.On() {
		return nil
	}
	_, _, errno := unix.Syscall6(unix.SYS_PKEY_MPROTECT, uintptr(unsafe.Pointer(&mem[0])), uintptr(len(mem)), unix.PROT_READ|unix.PROT_WRITE, g.key, 0, 0)
	if errno != 0 {
		return fmt.Errorf("cannot set a protection key: %w", errno)
	}
	return nil
}

// Enter opens the memory to the calling goroutine. Tying that to its thread also
// keeps Go from running others there, and from cloning new threads off it.
func (g Guard) Enter() {
	if g.On() {
		runtime.LockOSThread()
		setRights(rights() &^ g.bits)
	}
}

// Leave closes the memory again.
func (g Guard) Leave() {
	if g.On() {
		setRights(rights() | g.bits)
		runtime.UnlockOSThread()
	}
}
