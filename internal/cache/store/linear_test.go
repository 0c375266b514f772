package store

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/anishathalye/porcupine"
)

const linearKeys = 3

type linearInput struct {
	verb       string
	key, value int
}

// The state is all keys at once, so that a flush must be one step for them all.
// Zero is no item. Every verb but set and flush returns what it found.
var linearModel = porcupine.Model{
	Init: func() any { return [linearKeys]int{} },
	Step: func(state, input, output any) (bool, any) {
		values, in := state.([linearKeys]int), input.(linearInput)
		found := values[in.key]
		switch {
		case in.verb == "flush":
			return true, [linearKeys]int{}
		case in.verb == "set":
			values[in.key] = in.value
			return true, values
		case in.verb == "delete":
			values[in.key] = 0
		case in.verb == "incr" && found != 0:
			values[in.key]++
		}
		return output == found, values
	},
}

func (f fixture) perform(in linearInput) (found int, err error) {
	number := func(value []byte) int { n, _ := strconv.Atoi(string(value)); return n }
	var item Item
	switch key := keyOf(in.key); in.verb {
	case "flush":
		err = f.Flush(0)
	case "set":
		_, err = f.Set(key, Item{Value: []byte(strconv.Itoa(in.value))})
	case "get":
		if item, err = f.Get(key, nil); errors.Is(err, ErrNotFound) {
			err = nil
		}
		found = number(item.Value)
	default:
		_, err = f.Update(key, nil, LoadValue, func(item Item, exists bool) (Item, Change) {
			if found = number(item.Value); in.verb == "delete" || !exists {
				return item, Remove
			}
			return Item{Value: []byte(strconv.Itoa(found + 1))}, Replace
		})
	}
	return found, err
}

func TestRequestsAreLinearizable(t *testing.T) { onBothIndexes(t, testRequestsAreLinearizable) }

func testRequestsAreLinearizable(t *testing.T, ordered bool) {
	f := open(t, Config{ArenaSize: 2 * mib, TrustedSize: 256 * kib, MaxItemSize: 4 * kib, NoEviction: true}.with(ordered))
	verbs := slices.Concat(slices.Repeat([]string{"get", "get", "set", "incr", "incr", "delete"}, 300), []string{"flush"})
	histories := make([][]porcupine.Operation, 4)
	var clock atomic.Int64
	var clients sync.WaitGroup
	for client := range histories {
		clients.Go(func() {
			random := rand.New(rand.NewPCG(14, uint64(client)))
			for step := range 4000 {
				in := linearInput{verbs[random.IntN(len(verbs))], random.IntN(linearKeys), (client<<16 + step + 1) << 16}
				call := clock.Add(1)
				found, err := f.perform(in)
				histories[client] = append(histories[client], porcupine.Operation{ClientId: client, Input: in, Call: call, Output: found, Return: clock.Add(1)})
				// Other keys keep the index splitting and the cleaner moving records.
				_, otherErr := f.Set(keyOf(linearKeys+random.IntN(600)), Item{Value: make([]byte, 2000)})
				if err = errors.Join(err, otherErr); err != nil {
					t.Error(err)
				}
			}
		})
	}
	clients.Wait()
	if !porcupine.CheckOperations(linearModel, slices.Concat(histories...)) {
		t.Error("the history is not linearizable")
	}
	if stats := f.stats(); stats.Shards < 2 || stats.Relocations == 0 {
		t.Errorf("too gentle: %+v", stats)
	}
}
