//go:build amd64 || arm64

package region

import "unsafe"

// Prefetch starts loading size bytes at p into the CPU's cache. It never faults.
//
//go:noescape
func Prefetch(p unsafe.Pointer, size int)

// Relax tells the CPU that the caller is spinning.
func Relax()
