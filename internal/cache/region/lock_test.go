package region

import (
	"sync/atomic"
	"testing"
	"time"
)

// The holders wake nobody here, as if each wake-up went to another sleeper.
func TestWaitsForSeveralHoldersDoNotAddUp(t *testing.T) {
	l := &Lock{word: new(atomic.Uint32), owner: uint32(NewOwner(1, 0))}
	l.word.Store(uint32(NewOwner(2, 1)))
	result := make(chan error, 1)
	go func() { result <- l.Acquire() }()
	for turn := range int(MaxWait/nap) * 3 / 2 {
		for l.word.Load()&hasSleepers == 0 && len(result) == 0 {
			time.Sleep(nap / 10)
		}
		time.Sleep(nap / 5)
		if l.word.Swap(uint32(NewOwner(3+turn, 1)))&stuck != 0 {
			t.Fatalf("holder %d was taken for stopped", turn)
		}
	}
	l.word.Store(0)
	if err := <-result; err != nil {
		t.Error(err)
	}
}
