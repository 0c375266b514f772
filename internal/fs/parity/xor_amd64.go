package parity

import "golang.org/x/sys/cpu"

//go:noescape
func spreadAVX2(from *block, into, next *[ways]*block)

// spread XORs a slice into its cells. The time goes on waiting for memory, so it
// works on all four at once, and meanwhile fetches those of the next slice.
func spread(from *block, into, next *[ways]*block) {
	if cpu.X86.HasAVX2 {
		spreadAVX2(from, into, next)
	} else {
		spreadPlainly(from, into)
	}
}
