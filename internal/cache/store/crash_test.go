package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/crashpoint"
	"github.com/cloakroom/cloakroom/internal/cache/merkle"
	"github.com/cloakroom/cloakroom/internal/cache/region"
	"github.com/cloakroom/cloakroom/internal/seal"
)

type crash struct{}

// dieAt runs work until it reaches its nth crash point, if it has that many.
func dieAt(n int, work func()) {
	crashpoint.Hook = func() {
		if n--; n < 0 {
			panic(crash{})
		}
	}
	defer func() {
		crashpoint.Hook = nil
		if r := recover(); r != nil && r != (crash{}) {
			panic(r)
		}
	}()
	work()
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

// view attaches to the store as another process would, with state of its own.
func (f fixture) view() (view fixture, revoke func()) {
	grant := must(f.Share(1))
	view = f
	view.Store = must(Attach(grant, nil))
	view.clock = f.clock
	return view, func() {
		f.Revoke(grant.Terms.Owner)
		view.close()
	}
}

// snapshot returns a function that puts both mappings back as they are now.
func (f fixture) snapshot() (restore func()) {
	trusted, arena := bytes.Clone(f.trusted.Bytes()), bytes.Clone(f.arena.Addresses())
	return func() {
		copy(f.trusted.Bytes(), trusted)
		copy(f.arena.Addresses(), arena)
	}
}

// stepsOf runs work, and names each crash point that it passes by the calls that
// led to it, and by whether it is a loop's first, second or a later round. Calls
// within the tree are left out, or there would be too many.
func stepsOf(work func()) (steps []string) {
	stack, passes := make([]uintptr, 64), map[string]int{}
	crashpoint.Hook = func() {
		var step []byte
		for depth, pc := range stack[:runtime.Callers(3, stack)] {
			if name := runtime.FuncForPC(pc - 1).Name(); depth < 2 || !strings.Contains(name, "merkle.") && !strings.Contains(name, "index.") {
				step = binary.AppendUvarint(step, uint64(pc))
			}
		}
		passes[string(step)]++
		steps = append(steps, fmt.Sprintf("%x/%d", step, min(passes[string(step)], 3)))
	}
	defer func() { crashpoint.Hook = nil }()
	work()
	return steps
}

// contents is the value of every key below keys.
func (f fixture) contents(keys int) map[int]string {
	all := map[int]string{}
	for n := range keys {
		if item, err := f.Get(keyOf(n), nil); err == nil {
			all[n] = fmt.Sprint(item.Expiry) + string(item.Value)
		} else if !errors.Is(err, ErrNotFound) {
			f.t.Fatalf("key %d: %v", n, err)
		}
	}
	return all
}

func TestDeathAtEachStep(t *testing.T) { onBothIndexes(t, testDeathAtEachStep) }

// A workload runs that grows, churns, overfills and empties the store. Whenever
// a request passes a step that has not been seen, it is run again from the same
// state by a caller that dies there.
func testDeathAtEachStep(t *testing.T, ordered bool) {
	const keys = 500
	forgetNonces := forbidNonceReuse(t)
	config := tiny.with(ordered)
	config.Shared = true
	f, random, seen := open(t, config), rand.New(rand.NewPCG(9, 10)), map[string]bool{}
	for step := range 6000 {
		n, phase := random.IntN(keys), step/1000
		var work func(fixture)
		switch chance := random.IntN(100); {
		case step == 5990:
			f.flush(0)
			work = func(f fixture) { f.stats() }
		case chance < 10:
			work = func(f fixture) { _ = f.touch(n, f.Deadline(int64(1000+step))) }
		case phase >= 4:
			work = func(f fixture) { _ = f.remove(n) }
		default:
			size := random.IntN([]int{50, 400, 400, 2000}[phase])
			if n%100 == 0 {
				size = random.IntN(9000)
			}
			work = func(f fixture) { f.set(n, Item{Value: valueOf(step, size)}) }
		}
		restore := f.snapshot()
		forgetNonces()
		steps := stepsOf(func() { work(f) })
		if !slices.ContainsFunc(steps, func(name string) bool { return !seen[name] }) {
			continue
		}
		resume := f.snapshot()
		after := f.contents(keys)
		restore()
		forgetNonces()
		before, evictions := f.contents(keys), f.stats().Evictions
		for at, name := range steps {
			if seen[name] {
				continue
			}
			seen[name] = true
			restore()
			forgetNonces()
			caller, revoke := f.view()
			dieAt(at, func() { work(caller) })
			revoke()

			left, lost := f.contents(keys), uint64(0)
			for key := range keys {
				switch value, ok := left[key]; {
				case value == before[key] || value == after[key] && (key == n || step == 5990):
				case !ok:
					lost++
				default:
					t.Fatalf("request %d, step %d: key %d is neither as before nor as after", step, at, key)
				}
			}
			if stats := f.stats(); lost > stats.Evictions-evictions || stats.IntegrityFailures > 0 {
				t.Fatalf("request %d, step %d: %d items lost; %+v", step, at, lost, stats)
			}
			f.audit()
			work(f) // would reuse a nonce, if the death had left one to reuse
		}
		resume()
	}
	if stats := f.stats(); len(seen) < 200 || stats.Evictions == 0 || stats.Relocations == 0 {
		t.Errorf("too gentle: %d steps; %+v", len(seen), stats)
	}
	t.Logf("died at %d different steps", len(seen))
}

func TestDeathDuringARepair(t *testing.T) { onBothIndexes(t, testDeathDuringARepair) }

func testDeathDuringARepair(t *testing.T, ordered bool) {
	const keys = 1200
	config := uncached().with(ordered)
	config.Shared = true
	f := open(t, config)
	f.fill(0, keys, 20)
	f.forgetBuckets()
	plan := must(planLayout(f.config))
	f.arena.Write(region.HeaderSize+plan.tree.InnerSize(), bytes.Repeat([]byte{1}, 3*merkle.StoredLeafSize))
	readAll := func(f fixture) {
		for n := range keys {
			if item, err := f.Get(keyOf(n), nil); err == nil && !bytes.Equal(item.Value, valueOf(n, 20)) {
				t.Fatalf("key %d has a wrong value", n)
			}
		}
	}
	restore, seen := f.snapshot(), map[string]bool{}
	for at, name := range stepsOf(func() { readAll(f) }) {
		if !seen[name] {
			seen[name] = true
			restore()
			caller, revoke := f.view()
			dieAt(at, func() { readAll(caller) })
			revoke()
			if readAll(f); f.count(0, keys, 20) < keys-60 {
				t.Fatalf("step %d: more was lost than three buckets", at)
			}
			f.audit()
		}
	}
	if f.stats().IntegrityFailures == 0 {
		t.Error("nothing was repaired")
	}
}
