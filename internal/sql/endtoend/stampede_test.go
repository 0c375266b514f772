package endtoend

import (
	"sync"
	"testing"
	"time"
)

func TestReadersOfASlowMissShareOneFetch(t *testing.T) {
	const readers = 8
	f := newFixture(t, itemsSchema)
	clients := make([]client, readers)
	for i := range clients {
		clients[i] = f.connect()
		f.warm(clients[i], firstName, "one")
	}
	// A busy machine may let a reader's patience or lease run out, so it gets more tries.
	eventually(t, "one miss serves all", func() bool {
		clients[0].do("UPDATE items SET name = name || '+' WHERE id = 1")
		want, misses := f.direct.ask(firstName), f.cache.Counters.Misses.Load()
		f.direct.do("BEGIN; LOCK items")
		return f.hits(func() {
			var reading sync.WaitGroup
			for _, c := range clients {
				reading.Go(func() {
					if got := c.ask(firstName); got != want {
						t.Errorf("got %q, want %q", got, want)
					}
				})
				time.Sleep(20 * time.Millisecond)
			}
			time.Sleep(400 * time.Millisecond) // longer than the edge makes anyone wait
			f.direct.do("COMMIT")
			reading.Wait()
		}) == readers-1 && f.cache.Counters.Misses.Load() == misses+1
	})
}
