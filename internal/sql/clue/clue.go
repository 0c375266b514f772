// Package clue is all that an edge ever sees: opaque keys, sealed results, and
// tags. A result carries tags (its query clues), the feed carries tags (update
// clues), and a result is dropped when the two share one.
package clue

import "time"

const (
	// Lease bounds staleness: a gateway serves a hit only if the edge has applied
	// every commit that was visible this long ago.
	Lease = time.Second

	// MaxSealed and the tag limits keep every message under NATS's default 1 MiB.
	MaxSealed    = 513 << 10
	MaxEntryTags = 2048
	MaxBatchTags = 32 << 10
)

// Tag is a keyed hash of something that a write can touch.
type Tag uint64

// Key is a keyed hash of a statement and all that could change its answer.
type Key [32]byte

// Epoch names an unbroken feed under one schema and one set of roles. It is
// random and never zero. Nothing carries over from one epoch to the next.
type Epoch uint64

// Position is a place in the feed.
type Position struct {
	Epoch Epoch
	Seq   uint64
}

// Reaches reports whether p is at or past other, in the same epoch.
func (p Position) Reaches(other Position) bool { return p.Epoch == other.Epoch && p.Seq >= other.Seq }

// Batch is one step of the feed. Seq rises by one each step.
type Batch struct {
	Position Position
	Tags     []Tag
}

// Lookup asks for a result from an edge that has reached Least.
type Lookup struct {
	Key   Key
	Least Position
}

// Outcome is how a Lookup ended.
type Outcome byte

const (
	// Unsure means that the edge is behind, suspended, or in another epoch.
	Unsure Outcome = iota
	// Miss asks for a Fill, for which other lookups of the key may wait.
	Miss
	// Hit comes with a sealed result.
	Hit
)

// Answer is the reply to a Lookup.
type Answer struct {
	Outcome Outcome
	Sealed  []byte
}

// Fill offers a result whose query began after Stamp was published. With nothing
// sealed, it says that the key has no result: none will follow a Miss, and one that
// the edge holds is to be dropped.
type Fill struct {
	Key    Key
	Stamp  Position
	Tags   []Tag
	Sealed []byte
}
