package gateway

import (
	"hash/maphash"
	"sync"
	"time"
)

// flightPatience bounds the wait for another session's query, from when that began.
const flightPatience = time.Second

var flightSeed = maphash.MakeSeed()

// flights are the misses that are on their way to the database. The edge makes
// others wait for a fill too, but only for a part of their lease. Over a slow link
// that is too short, and the copies of a popular result would slow the link further.
type flights struct {
	mu      sync.RWMutex
	landing map[flightName]chan struct{}
}

// flightName may collide, which costs no more than a wait.
type flightName [2]uint64

func nameFlight(session string, statement []byte) flightName {
	return flightName{maphash.String(flightSeed, session), maphash.Bytes(flightSeed, statement)}
}

// await reports whether there was a flight to wait for.
func (f *flights) await(name flightName) (waited bool) {
	f.mu.RLock()
	landed := f.landing[name]
	f.mu.RUnlock()
	if landed != nil {
		<-landed
	}
	return landed != nil
}

// begin returns the function that ends a flight. It need not be called.
func (f *flights) begin(name flightName) (land func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.landing[name] != nil {
		return func() {}
	}
	if f.landing == nil {
		f.landing = map[flightName]chan struct{}{}
	}
	landed := make(chan struct{})
	f.landing[name] = landed
	end := func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		delete(f.landing, name)
		close(landed)
	}
	timer := time.AfterFunc(flightPatience, end)
	return func() {
		if timer.Stop() {
			end()
		}
	}
}
