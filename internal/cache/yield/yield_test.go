package yield

import (
	"testing"
	"time"
)

func TestYieldingPausesWhileTheCoreIsContended(t *testing.T) {
	var y Yielder
	if y.note(time.Now(), slow/2); !y.Yield() {
		t.Error("a quick yield began a pause")
	}
	y.note(time.Now().Add(time.Hour), slow)
	for range 10 {
		y.note(y.resume, slow)
	}
	if y.pause != longestPause || y.Yield() {
		t.Errorf("under contention the pause is %v", y.pause)
	}
	if y.note(y.resume.Add(time.Second), slow); y.pause != shortestPause {
		t.Errorf("after a lone slow yield the pause is %v", y.pause)
	}
}
