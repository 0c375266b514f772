//go:build race

package region

import (
	"runtime"
	"unsafe"
)

// The race detector ignores atomics outside Go's heap, so it is told of the lock.

func raceAcquire(p unsafe.Pointer) { runtime.RaceAcquire(p) }
func raceRelease(p unsafe.Pointer) { runtime.RaceRelease(p) }
