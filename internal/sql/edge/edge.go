// Package edge is the untrusted cache node. It holds no key.
//
// Its one invariant: every entry has been matched against every batch from its
// stamp to the edge's position. Where that cannot be kept, after a gap or in a
// new epoch, the edge starts empty.
package edge

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/clue"
)

const (
	// fillPatience bounds the wait for another client's query, which may itself
	// be waiting for a lock that the waiter holds.
	fillPatience = 250 * time.Millisecond
	maxFlights   = 4096
	// maxEpochsLeft is far more than pass while a lease lasts, short of a storm of DDL.
	maxEpochsLeft = 1024
)

// Edge is safe for concurrent use.
type Edge struct {
	mu            sync.Mutex
	position      clue.Position
	left          []clue.Position // where it was in earlier epochs
	advanced      chan struct{}
	entries       *entries
	recent        recent
	flights       map[clue.Key]flight
	resumes       time.Time
	invalidations uint64
}

// flight is a miss whose fill is expected.
type flight struct {
	landed   chan struct{}
	deadline time.Time
}

func (f flight) wait() {
	timer := time.NewTimer(time.Until(f.deadline))
	defer timer.Stop()
	select {
	case <-f.landed:
	case <-timer.C:
	}
}

// New returns an edge whose entries take at most memory bytes.
func New(memory int64) *Edge {
	return &Edge{advanced: make(chan struct{}), entries: newEntries(memory), recent: newRecent(0), flights: map[clue.Key]flight{}}
}

// Apply takes the next batch of the feed.
func (e *Edge) Apply(batch clue.Batch) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.hasPassed(batch.Position) {
		return
	}
	if batch.Position.Epoch != e.position.Epoch {
		e.leaveEpoch(batch.Position.Epoch)
	}
	if batch.Position != (clue.Position{Epoch: e.position.Epoch, Seq: e.position.Seq + 1}) {
		e.invalidations += uint64(e.entries.byKey.used)
		e.entries, e.recent = newEntries(e.entries.limit), newRecent(batch.Position.Seq)
	}
	e.invalidations += e.entries.dropTagged(batch.Tags)
	e.recent.add(batch)
	e.position = batch.Position
	close(e.advanced)
	e.advanced = make(chan struct{})
}

// hasPassed finds a batch that was overtaken, as when its home moved to another
// NATS server. Going back to it would let in fills that later clues have outdated.
func (e *Edge) hasPassed(position clue.Position) bool {
	if position.Epoch == e.position.Epoch {
		return e.position.Reaches(position)
	}
	return slices.ContainsFunc(e.left, func(p clue.Position) bool { return p.Reaches(position) })
}

func (e *Edge) leaveEpoch(next clue.Epoch) {
	e.left = append(slices.DeleteFunc(e.left, func(p clue.Position) bool { return p.Epoch == next }), e.position)
	if len(e.left) > maxEpochsLeft {
		e.left = e.left[1:]
	}
}

// Await returns once the edge has reached a position.
func (e *Edge) Await(ctx context.Context, position clue.Position) error {
	for {
		e.mu.Lock()
		reached, advanced := e.position.Reaches(position), e.advanced
		e.mu.Unlock()
		if reached {
			return nil
		}
		select {
		case <-advanced:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Suspend stops all hits until the leases that gateways now hold have run out.
func (e *Edge) Suspend(context.Context) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.resumes = time.Now().Add(clue.Lease)
	return nil
}

// Lookup waits briefly if another client is already fetching the result.
func (e *Edge) Lookup(lookup clue.Lookup) clue.Answer {
	answer, wait := e.Find(lookup)
	if wait != nil {
		wait()
		answer, _ = e.Find(lookup)
	}
	return answer
}

// Find answers at once. If another client is already fetching the result, it also
// returns a function that waits briefly for that.
func (e *Edge) Find(lookup clue.Lookup) (answer clue.Answer, wait func()) {
	now := time.Now()
	e.mu.Lock()
	defer e.mu.Unlock()
	if !e.position.Reaches(lookup.Least) || now.Before(e.resumes) {
		return clue.Answer{Outcome: clue.Unsure}, nil
	}
	if found := e.entries.get(lookup.Key); found != nil {
		found.used = true
		return clue.Answer{Outcome: clue.Hit, Sealed: found.sealed}, nil
	}
	if ahead := e.flights[lookup.Key]; now.Before(ahead.deadline) {
		return clue.Answer{Outcome: clue.Miss}, ahead.wait
	}
	if len(e.flights) >= maxFlights {
		clear(e.flights) // their waiters time out
	}
	e.flights[lookup.Key] = flight{landed: make(chan struct{}), deadline: now.Add(fillPatience)}
	return clue.Answer{Outcome: clue.Miss}, nil
}

// Fill keeps a result, unless a clue since its stamp may have matched it.
func (e *Edge) Fill(fill clue.Fill) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(fill.Sealed) == 0 {
		e.entries.drop(fill.Key)
	} else if e.position.Reaches(fill.Stamp) && e.recent.untouchedSince(fill.Stamp.Seq, fill.Tags) {
		e.entries.add(fill)
	}
	if f, ok := e.flights[fill.Key]; ok {
		close(f.landed)
		delete(e.flights, fill.Key)
	}
}

// Stats describes an edge.
type Stats struct{ Entries, Bytes, Invalidations uint64 }

// Stats returns the present figures.
func (e *Edge) Stats() Stats {
	e.mu.Lock()
	defer e.mu.Unlock()
	return Stats{uint64(e.entries.byKey.used), uint64(e.entries.bytes), e.invalidations}
}
