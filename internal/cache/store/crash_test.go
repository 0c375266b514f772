package store

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/crashpoint"
	"github.com/cloakroom/cloakroom/internal/seal"
)

type crash struct{}

// dieAt runs work until it reaches its nth crash point, and reports whether it did.
func dieAt(n int, work func()) (died bool) {
	crashpoint.Hook = func() {
		if n--; n < 0 {
			panic(crash{})
		}
	}
	defer func() {
		crashpoint.Hook = nil
		if r := recover(); r == (crash{}) {
			died = true
		} else if r != nil {
			panic(r)
		}
	}()
	work()
	return false
}

// succeed does what the next process to take the lock would, from a new view.
func (f fixture) succeed() {
	s := f.shards[0]
	s.alarms, s.target = nil, target{}
	s.rollBack()
	s.leave()
}

// forbidNonceReuse fails the test if a nonce is spent twice under one key. The
// function that it returns forgets all that were spent.
func forbidNonceReuse(t *testing.T) (forget func()) {
	t.Helper()
	type use struct {
		key     [seal.TagSize]byte
		version seal.Version
		place   uint32
	}
	spent := map[use]bool{}
	seal.Audit = func(key [seal.TagSize]byte, version seal.Version, place uint32) {
		if spent[use{key, version, place}] {
			t.Errorf("version %d, place %d was sealed twice", version, place)
		}
		spent[use{key, version, place}] = true
	}
	t.Cleanup(func() { seal.Audit = nil })
	return func() { clear(spent) }
}

// Mutations of all kinds die at random steps, and so does their recovery.
func TestDeathAtAnyStepLosesNothing(t *testing.T) { onBothIndexes(t, testDeathAtAnyStepLosesNothing) }

func testDeathAtAnyStepLosesNothing(t *testing.T, ordered bool) {
	forbidNonceReuse(t)
	f, random := open(t, tiny.with(ordered)), rand.New(rand.NewPCG(9, 10))
	values, deaths := map[int][]byte{}, 0
	for step := range 60_000 {
		// Phases of growing and shrinking make the index split and merge.
		n, growing := random.IntN(1200), step/6000%2 == 0
		var value []byte
		work := func() { _ = f.remove(n) }
		switch chance := random.IntN(100); {
		case chance < 10:
			value, work = values[n], func() { _ = f.touch(n, f.Deadline(int64(1+step))) }
		case growing || chance < 15:
			size := random.IntN(60)
			if n%100 == 0 {
				size = random.IntN(9000)
			}
			value = valueOf(step, size)
			work = func() { f.set(n, Item{Value: value}) }
		}
		died := dieAt(random.IntN(1<<random.IntN(13)), work)
		if died {
			deaths++
			if dieAt(random.IntN(40), f.succeed) {
				f.succeed()
			}
		}
		item, err := f.Get(keyOf(n), []byte{})
		if err != nil && !errors.Is(err, ErrNotFound) {
			t.Fatalf("step %d: %v", step, err)
		}
		holds := func(want []byte) bool { return bytes.Equal(item.Value, want) && (want == nil) == (err != nil) }
		if !holds(value) && (!died || !holds(values[n])) {
			t.Fatalf("step %d: the item is neither the new one nor, after a death (%v), the old one; %+v", step, died, f.stats())
		}
		values[n] = item.Value
		if step%1000 == 0 {
			f.audit()
		}
	}
	if stats := f.stats(); deaths < 10_000 || stats.IntegrityFailures+stats.Evictions > 0 || stats.Relocations == 0 {
		t.Errorf("%d deaths; %+v", deaths, stats)
	}
}
