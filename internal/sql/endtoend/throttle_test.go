package endtoend

import (
	"fmt"
	"sync"
	"testing"
	"time"
)

func TestOnlyAMissOutsideATransactionWaitsForItsTurnAndItIsFresh(t *testing.T) {
	const allTurns, aWait = 4096, time.Second
	f := newFixture(t, itemsSchema)
	idle, busy := f.connect(), f.connect()
	f.warm(idle, firstName, "one")
	f.warm(busy, firstName, "one")
	round := 0
	eventually(t, "a miss that waits beside one that does not", func() bool {
		round++
		name := fmt.Sprint("name ", round)
		busy.do("UPDATE items SET name = 'old' WHERE id = 1")
		for range 25 { // slow reads at a light load make the window small, and so the queue slow
			answered := f.cache.AwaitTurn()
			time.Sleep(aWait / 100)
			answered()
		}
		start := time.Now()
		var others, reader sync.WaitGroup
		defer others.Wait()
		for range allTurns {
			others.Go(func() { f.cache.AwaitTurn() })
		}
		time.Sleep(aWait / 10)
		var answer string
		var waited time.Duration
		reader.Go(func() { answer, waited = idle.ask(firstName), time.Since(start) })
		time.Sleep(aWait / 10)

		busy.do("BEGIN")
		misses := f.cache.Counters.Misses.Load()
		busy.do(fmt.Sprint("SELECT name FROM items WHERE id = ", 100+round))
		missed := f.cache.Counters.Misses.Load() > misses
		busy.do("UPDATE items SET name = '" + name + "' WHERE id = 1; COMMIT")
		wrote := time.Since(start)
		reader.Wait()
		idle.want(firstName, name)
		return missed && wrote < aWait && waited > aWait && answer == name
	})
}
