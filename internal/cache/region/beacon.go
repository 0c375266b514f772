package region

import "sync/atomic"

// threadMask is the part of a robust futex that names a thread.
const threadMask = 1<<30 - 1

// Beacon is a word in trusted memory that says whether the store is in service.
type Beacon struct{ word atomic.Uint32 }

// Set lights the beacon.
func (b *Beacon) Set() { b.word.Store(threadMask) }

// Clear puts it out.
func (b *Beacon) Clear() { b.word.Store(0) }

// IsSet reports whether it is lit.
func (b *Beacon) IsSet() bool { return b.word.Load()&threadMask != 0 }
