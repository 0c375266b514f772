// Package edge is the untrusted cache node. It holds no key.
//
// Its one invariant: every entry has been matched against every batch from its
// stamp to the edge's position. Where that cannot be kept, after a gap or in a
// new epoch, the edge starts empty.
package edge

import (
	"context"
	"sync"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/clue"
)

const (
	// fillPatience bounds the wait for another client's query, which may itself
	// be waiting for a lock that the waiter holds.
	fillPatience = 250 * time.Millisecond
	maxFlights   = 4096
)

// Edge is safe for concurrent use.
type Edge struct {
	mu            sync.Mutex
	position      clue.Position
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

// New returns an edge whose entries take at most memory bytes.
func New(memory int64) *Edge {
	return &Edge{advanced: make(chan struct{}), entries: newEntries(memory), recent: newRecent(0), flights: map[clue.Key]flight{}}
}

// Apply takes the next batch of the feed.
func (e *Edge) Apply(batch clue.Batch) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if batch.Position != (clue.Position{Epoch: e.position.Epoch, Seq: e.position.Seq + 1}) {
		e.invalidations += uint64(len(e.entries.byKey))
		e.entries, e.recent = newEntries(e.entries.limit), newRecent(batch.Position.Seq)
	}
	for _, tag := range batch.Tags {
		e.invalidations += e.entries.dropTagged(tag)
	}
	e.recent.add(batch)
	e.position = batch.Position
	close(e.advanced)
	e.advanced = make(chan struct{})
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
	answer, ahead := e.find(lookup)
	if ahead.landed == nil {
		return answer
	}
	timer := time.NewTimer(time.Until(ahead.deadline))
	defer timer.Stop()
	select {
	case <-ahead.landed:
	case <-timer.C:
	}
	answer, _ = e.find(lookup)
	return answer
}

func (e *Edge) find(lookup clue.Lookup) (answer clue.Answer, ahead flight) {
	now := time.Now()
	e.mu.Lock()
	defer e.mu.Unlock()
	if !e.position.Reaches(lookup.Least) || now.Before(e.resumes) {
		return clue.Answer{Outcome: clue.Unsure}, flight{}
	}
	if found := e.entries.byKey[lookup.Key]; found != nil {
		found.used = true
		return clue.Answer{Outcome: clue.Hit, Sealed: found.sealed}, flight{}
	}
	if ahead = e.flights[lookup.Key]; now.Before(ahead.deadline) {
		return clue.Answer{Outcome: clue.Miss}, ahead
	}
	if len(e.flights) >= maxFlights {
		clear(e.flights) // their waiters time out
	}
	e.flights[lookup.Key] = flight{landed: make(chan struct{}), deadline: now.Add(fillPatience)}
	return clue.Answer{Outcome: clue.Miss}, flight{}
}

// Fill keeps a result, unless a clue since its stamp may have matched it.
func (e *Edge) Fill(fill clue.Fill) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(fill.Sealed) > 0 && e.position.Reaches(fill.Stamp) && e.recent.untouchedSince(fill.Stamp.Seq, fill.Tags) {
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
	return Stats{uint64(len(e.entries.byKey)), uint64(e.entries.bytes), e.invalidations}
}
