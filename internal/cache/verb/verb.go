// Package verb gives memcached's commands their meaning over a store, with no
// wire format: what add, cas, append, incr and the rest do to an item.
//
// Each verb is one atomic step of the store. A verb whose condition does not
// hold changes nothing and says why with store.ErrNotFound or one of this
// package's errors. The store's other errors pass through.
//
// A scratch argument is memory that the verb may overwrite up to its capacity,
// to spare an allocation. It may be nil.
package verb

import (
	"errors"

	"github.com/cloakroom/cloakroom/internal/cache/store"
)

// The conditions that a verb can find unmet, besides store.ErrNotFound.
var (
	ErrNotStored = errors.New("the item was not stored")
	ErrChanged   = errors.New("the item has changed since it was read")
	ErrNotNumber = errors.New("the value is not a number")
)

// Condition limits a verb to one version of an item. The zero Condition
// accepts any.
type Condition struct {
	cas      uint64
	required bool
}

// IfCAS accepts only the version named cas. No version is named zero.
func IfCAS(cas uint64) Condition { return Condition{cas: cas, required: true} }

// IfCASGiven is IfCAS for the commands in which zero stands for any version.
func IfCASGiven(cas uint64) Condition { return Condition{cas: cas, required: cas != 0} }

func (c Condition) accepts(item *store.Item) bool { return !c.required || c.cas == item.CAS }

// Footprint is the size that memcached gives an item. Its limit applies to
// this size, so ours does, and both accept exactly the same values.
func Footprint(keySize, valueSize int, flags uint32) int {
	const header, cas, keyEnd, valueEnd, flagsSize = 48, 8, 1, 2, 4
	size := header + cas + keySize + keyEnd + valueSize + valueEnd
	if flags != 0 {
		size += flagsSize
	}
	return size
}

// update is Store.Update for a decision that can refuse.
func update(s *store.Store, key, dst []byte, access store.Access,
	decide func(current store.Item, found bool) (store.Item, store.Change, error),
) (store.Item, error) {
	var refusal error
	item, err := s.Update(key, dst, access, func(current store.Item, found bool) (next store.Item, change store.Change) {
		next, change, refusal = decide(current, found)
		return next, change
	})
	if err != nil {
		return store.Item{}, err
	}
	return item, refusal
}

func refuse(why error) (store.Item, store.Change, error) { return store.Item{}, store.Keep, why }
