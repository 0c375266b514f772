package edge

import (
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/clue"
)

func at(seq uint64) clue.Position { return clue.Position{Epoch: 1, Seq: seq} }

func started(memory int64) *Edge {
	e := New(memory)
	e.Apply(clue.Batch{Position: at(1)})
	return e
}

func fill(key byte, stamp uint64, tags ...clue.Tag) clue.Fill {
	return clue.Fill{Key: clue.Key{key}, Stamp: at(stamp), Tags: tags, Sealed: []byte{key}}
}

func holds(e *Edge, key byte) bool { return e.entries.get(clue.Key{key}) != nil }

func TestAgainstAModel(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	tags := func() []clue.Tag { return []clue.Tag{clue.Tag(random.IntN(40)), clue.Tag(random.IntN(40))} }
	e, model, feed := started(1<<20), map[byte][]clue.Tag{}, [][]clue.Tag{nil}
	meets := func(a, b []clue.Tag) bool {
		return slices.ContainsFunc(a, func(tag clue.Tag) bool { return slices.Contains(b, tag) })
	}
	for range 5000 {
		if random.IntN(4) == 0 {
			feed = append(feed, tags())
			e.Apply(clue.Batch{Position: at(uint64(len(feed))), Tags: feed[len(feed)-1]})
			for key, held := range model {
				if meets(held, feed[len(feed)-1]) {
					delete(model, key)
				}
			}
		} else {
			f := fill(byte(random.IntN(30)), uint64(max(1, len(feed)-random.IntN(4))), tags()...)
			if e.Fill(f); !meets(f.Tags, slices.Concat(feed[f.Stamp.Seq:]...)) {
				model[f.Key[0]] = f.Tags
			}
		}
		for key := range byte(30) {
			if holds(e, key) != (model[key] != nil) {
				t.Fatalf("key %d: held is %v", key, holds(e, key))
			}
		}
	}
}

func TestABreakInTheFeedVoidsEntriesAndFills(t *testing.T) {
	for _, next := range []clue.Position{at(3), {Epoch: 2, Seq: 2}} {
		e := started(1 << 20)
		e.Fill(fill(1, 1, 7))
		e.Apply(clue.Batch{Position: next})
		if e.Fill(fill(2, 1, 7)); holds(e, 1) || holds(e, 2) {
			t.Errorf("a result outlived a jump to %v", next)
		}
	}
}

func TestAFillOlderThanTheLogIsRefused(t *testing.T) {
	e := started(1 << 20)
	for seq := range uint64(3) {
		batch := clue.Batch{Position: at(seq + 2)}
		for i := range uint64(tagsPerGeneration) {
			batch.Tags = append(batch.Tags, clue.Tag(seq*tagsPerGeneration+i))
		}
		e.Apply(batch)
	}
	e.Fill(fill(1, 1, 7))
	e.Fill(fill(2, 3, 2*tagsPerGeneration))
	if e.Fill(fill(3, 3, 7)); holds(e, 1) || holds(e, 2) || !holds(e, 3) {
		t.Error("the wrong fills were kept")
	}
}

func TestMemoryIsBoundedAndUsedEntriesStay(t *testing.T) {
	const memory = 4 << 10
	e := started(memory)
	for key := range byte(200) {
		e.Fill(fill(key, 1, clue.Tag(key)))
		if e.Lookup(clue.Lookup{Least: at(1)}).Outcome != clue.Hit || e.Stats().Bytes > memory || e.entries.byTag.used != e.entries.byKey.used {
			t.Fatalf("after %d fills: %+v", key+1, e.Stats())
		}
	}
}

func TestMissesAreCoalesced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := started(1 << 20)
		var (
			clients sync.WaitGroup
			misses  atomic.Int32
		)
		for range 20 {
			clients.Go(func() {
				if e.Lookup(clue.Lookup{Least: at(1)}).Outcome != clue.Hit {
					misses.Add(1)
					time.Sleep(fillPatience / 2)
					e.Fill(fill(0, 1))
				}
			})
		}
		if clients.Wait(); misses.Load() != 1 {
			t.Errorf("%d misses", misses.Load())
		}
		for range 2 { // the second must not wait for ever for a fill that never comes
			if e.Lookup(clue.Lookup{Key: clue.Key{1}, Least: at(1)}).Outcome != clue.Miss {
				t.Error("not a miss")
			}
		}
	})
}

func TestAnEdgeThatIsBehindOrSuspendedIsUnsure(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := started(1 << 20)
		e.Fill(fill(0, 1))
		want := func(least clue.Position, outcome clue.Outcome) {
			t.Helper()
			if got := e.Lookup(clue.Lookup{Least: least}).Outcome; got != outcome {
				t.Errorf("got %v, want %v", got, outcome)
			}
		}
		want(at(2), clue.Unsure)
		want(clue.Position{Epoch: 2}, clue.Unsure)
		_ = e.Suspend(t.Context())
		time.Sleep(clue.Lease - 1)
		want(at(1), clue.Unsure)
		time.Sleep(time.Nanosecond)
		want(at(1), clue.Hit)
	})
}

func TestAnOvertakenBatchIsIgnored(t *testing.T) {
	for _, newest := range []clue.Position{at(4), {Epoch: 2, Seq: 1}} {
		e := started(1 << 20)
		e.Apply(clue.Batch{Position: at(3), Tags: []clue.Tag{7}})
		e.Apply(clue.Batch{Position: newest})
		e.Apply(clue.Batch{Position: at(2)})
		if e.Fill(fill(1, 2, 7)); holds(e, 1) || e.position != newest {
			t.Errorf("it went back from %v to %v", newest, e.position)
		}
		if e.Apply(clue.Batch{Position: at(5)}); e.position != at(5) {
			t.Errorf("it is stuck at %v", e.position)
		}
	}
}
