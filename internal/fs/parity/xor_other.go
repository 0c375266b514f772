//go:build !amd64

package parity

func spread(from *block, into, _ *[ways]*block) { spreadPlainly(from, into) }
