package gateway

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestAFlightIsAwaitedUntilItLandsOrIsOverdue(t *testing.T) {
	for takes, want := range map[time.Duration]time.Duration{flightPatience / 2: flightPatience / 2, time.Hour: flightPatience} {
		synctest.Test(t, func(t *testing.T) {
			var f flights
			name, start := nameFlight("session", []byte("query")), time.Now()
			time.AfterFunc(takes, f.begin(name))
			f.begin(name)() // a second copy ends nothing
			if f.await(nameFlight("other", []byte("query"))) || !f.await(name) || time.Since(start) != want {
				t.Errorf("a flight of %v was awaited for %v", takes, time.Since(start))
			}
			if time.Sleep(takes); f.await(name) || len(f.landing) > 0 {
				t.Error("it is still there")
			}
		})
	}
}
