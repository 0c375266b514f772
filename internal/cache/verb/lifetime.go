package verb

import "github.com/cloakroom/cloakroom/internal/cache/store"

// Touch gives an item a new expiry and returns it without its value.
func Touch(s *store.Store, key []byte, expiry store.Time) (store.Item, error) {
	return touch(s, key, nil, store.CountRead, expiry)
}

// GetAndTouch is Touch that also appends the value to dst, as Store.Get does.
func GetAndTouch(s *store.Store, key, dst []byte, expiry store.Time) (store.Item, error) {
	return touch(s, key, dst, store.CountRead|store.LoadValue, expiry)
}

func touch(s *store.Store, key, dst []byte, access store.Access, expiry store.Time) (store.Item, error) {
	return update(s, key, dst, access, func(current store.Item, found bool) (store.Item, store.Change, error) {
		if !found {
			return refuse(store.ErrNotFound)
		}
		if current.Expiry == expiry {
			return current, store.Keep, nil
		}
		current.Expiry = expiry
		return current, store.Amend, nil
	})
}

// Delete removes an item.
func Delete(s *store.Store, key []byte, condition Condition) error {
	_, err := update(s, key, nil, 0, func(current store.Item, found bool) (store.Item, store.Change, error) {
		if err := condition.check(&current, found); err != nil {
			return refuse(err)
		}
		return current, store.Remove, nil
	})
	return err
}

// Invalidate marks an item stale under a new CAS, and lets the next reader
// claim the right to recompute it. A nil expiry keeps the item's own.
func Invalidate(s *store.Store, key []byte, condition Condition, expiry *store.Time) error {
	_, err := update(s, key, nil, 0, func(current store.Item, found bool) (store.Item, store.Change, error) {
		if err := condition.check(&current, found); err != nil {
			return refuse(err)
		}
		current.CAS, current.Stale, current.Claimed = 0, true, false
		if expiry != nil {
			current.Expiry = *expiry
		}
		return current, store.Amend, nil
	})
	return err
}

func (c Condition) check(current *store.Item, found bool) error {
	switch {
	case !found:
		return store.ErrNotFound
	case !c.accepts(current):
		return ErrChanged
	}
	return nil
}
