//go:build !amd64 && !arm64

package region

import "unsafe"

// Prefetch does nothing on this architecture.
func Prefetch(unsafe.Pointer, int) {}

// Relax does nothing on this architecture.
func Relax() {}
