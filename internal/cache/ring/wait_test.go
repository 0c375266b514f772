package ring

import (
	"sync"
	"testing"
)

// Each side writes its word and then reads the other's. Both must never read an old value.
func TestNoLoadOvertakesAPublishedWord(t *testing.T) {
	const rounds = 1 << 20
	server, client := unowned(t)
	var seen [2][]uint32
	var sides sync.WaitGroup
	for i, e := range []*End{server, client} {
		seen[i] = make([]uint32, rounds+2)
		sides.Go(func() {
			for n := uint32(1); n <= rounds; n++ {
				e.asleep.publish(n)
				seen[i][n] = e.peerAsleep.Load()
			}
		})
	}
	sides.Wait()
	for n := uint32(1); n <= rounds; n++ {
		if missed := seen[0][n] + 1; missed <= rounds && seen[1][missed] < n {
			t.Fatalf("the server's write %d and the client's write %d missed each other", n, missed)
		}
	}
}
