package store

import "errors"

// MaxKeySize is memcached's limit on a key, in bytes.
const MaxKeySize = 250

// The store's refusals. Tampering is integrity.ErrTampered.
var (
	ErrNotFound = errors.New("no such item")
	ErrKeySize  = errors.New("a key must have 1 to 250 bytes")
	ErrTooLarge = errors.New("the item is larger than the largest allowed")
	ErrClosed   = errors.New("the cache is closed")
	ErrNoSpace  = errors.New("the cache is full and eviction is off")
)

// Time is a moment in Unix seconds.
type Time uint32

// Never is the expiry of an item that does not expire.
const Never Time = 0

// Item is a value with all that the store knows about it.
type Item struct {
	Value []byte
	// CAS names this version of the item. Writing an item whose CAS is zero
	// gives it a new one.
	CAS   uint64
	Flags uint32
	// Expiry is the first second in which the item is gone.
	Expiry Time
	// Stale and Claimed are the meta protocol's marks: the value is outdated,
	// and some client has won the right to recompute it.
	Stale, Claimed bool

	// The store fills in the rest, as it was before the current request.

	// Size is the value's length, known even when Value was not loaded.
	Size int
	// Fetched tells whether this version is known to have been read.
	Fetched bool
	// LastAccess is the latest known read or write.
	LastAccess Time
}

// Change is what an Update does to an item.
type Change uint8

const (
	// Keep leaves the item, or its absence, as it is.
	Keep Change = iota
	// Amend stores the item's CAS, flags, expiry and marks, and keeps its value.
	Amend
	// Replace stores the whole item.
	Replace
	// Remove deletes the item.
	Remove
)

// Access says how an Update treats the item that it finds. Its values combine.
type Access uint8

const (
	// LoadValue fills in Item.Value before the decision is made.
	LoadValue Access = 1 << iota
	// CountRead counts the request as a read, for eviction, Fetched and LastAccess.
	CountRead
	// outdates drops the current item if its replacement cannot be stored.
	outdates
)

// Decision picks a Change, given the current item, if one was found. It runs
// once at most, under the shard's lock, so it must not call the store.
type Decision func(current Item, found bool) (Item, Change)
