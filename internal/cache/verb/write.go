package verb

import (
	"errors"

	"github.com/cloakroom/cloakroom/internal/cache/store"
)

// Mode is a way to write an item.
type Mode uint8

const (
	// Set stores the item whatever was there.
	Set Mode = iota
	// Add stores it only if the key is absent, or gives ErrNotStored.
	Add
	// Replace stores it only if the key is present, or gives ErrNotStored.
	Replace
	// Swap stores it only over the version named by Write.CAS, or gives
	// ErrChanged or store.ErrNotFound.
	Swap
	// Append adds to the end of a value and keeps the item's flags and expiry.
	// It gives ErrNotStored if the key is absent or the result too large, and
	// ErrChanged if Write.CAS is neither zero nor current.
	Append
	// Prepend is Append at the front.
	Prepend
)

// Write is a request to store a value.
type Write struct {
	Value  []byte
	CAS    uint64
	Flags  uint32
	Expiry store.Time
	Mode   Mode
	// AllowStale lets a Swap with an older CAS succeed. The value is then
	// marked stale, and the item keeps its expiry.
	AllowStale bool
}

// Store carries out w and returns the item's new CAS. A Set that fails drops
// the old value, which its caller meant to be seen no more.
func Store(s *store.Store, key []byte, w *Write, scratch []byte) (cas uint64, err error) {
	if w.Mode == Set {
		return set(s, key, w)
	}
	limit := s.Config().MaxItemSize
	if Footprint(len(key), len(w.Value), w.Flags) > limit {
		return 0, store.ErrTooLarge
	}
	var access store.Access
	if w.Mode == Append || w.Mode == Prepend {
		access = store.LoadValue
	}
	item, err := update(s, key, scratch[:0], access, func(current store.Item, found bool) (store.Item, store.Change, error) {
		switch {
		case w.Mode == Swap:
			return w.swap(&current, found)
		case found == (w.Mode == Add):
			return refuse(ErrNotStored)
		case w.Mode == Add || w.Mode == Replace:
			return w.item(), store.Replace, nil
		case !IfCASGiven(w.CAS).accepts(&current):
			return refuse(ErrChanged)
		case Footprint(len(key), current.Size+len(w.Value), current.Flags) > limit:
			return refuse(ErrNotStored)
		default:
			return w.join(&current), store.Replace, nil
		}
	})
	return item.CAS, err
}

func set(s *store.Store, key []byte, w *Write) (cas uint64, err error) {
	if Footprint(len(key), len(w.Value), w.Flags) > s.Config().MaxItemSize {
		return 0, Abandon(s, key, store.ErrTooLarge)
	}
	cas, err = s.Set(key, w.item())
	// Lacking space, the store has dropped the old value itself.
	if err != nil && !errors.Is(err, store.ErrNoSpace) {
		return 0, Abandon(s, key, err)
	}
	return cas, err
}

// Abandon drops key's value after a write failed with cause, so that nobody
// reads what the writer wanted replaced. It returns the error to report: cause,
// unless the drop failed too.
func Abandon(s *store.Store, key []byte, cause error) error {
	if err := Delete(s, key, Condition{}); err != nil && !errors.Is(err, store.ErrNotFound) {
		return err
	}
	return cause
}

func (w *Write) item() store.Item {
	return store.Item{Value: w.Value, Flags: w.Flags, Expiry: w.Expiry}
}

func (w *Write) swap(current *store.Item, found bool) (store.Item, store.Change, error) {
	next := w.item()
	switch {
	case !found:
		return refuse(store.ErrNotFound)
	case w.CAS == current.CAS:
	case w.AllowStale && w.CAS != 0 && w.CAS < current.CAS:
		next.Expiry, next.Stale, next.Claimed = current.Expiry, true, current.Claimed
	default:
		return refuse(ErrChanged)
	}
	return next, store.Replace, nil
}

func (w *Write) join(current *store.Item) store.Item {
	old := current.Value
	value := append(old, w.Value...) //nolint:gocritic // old is scratch, and its length is still needed
	if w.Mode == Prepend {
		copy(value[len(w.Value):], value[:len(old)])
		copy(value, w.Value)
	}
	return store.Item{Value: value, Flags: current.Flags, Expiry: current.Expiry}
}
