package workload

import "math/rand/v2"

// Popular returns a function that picks from 1 to n by Zipf's law. The popular
// numbers are scattered over that span.
func Popular(n int, skew float64) func(*rand.Rand) int {
	pick := newKeyPicker(n, skew)
	return func(random *rand.Rand) int { return int(pick(random)) + 1 }
}

// Ranked is Popular with 1 the most popular number, 2 the next, and so on.
func Ranked(n int, skew float64) func(*rand.Rand) int { return newZipf(n, skew).rank }
