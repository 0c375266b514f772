package cache

import (
	"github.com/cloakroom/cloakroom/internal/cache/store"
	"github.com/cloakroom/cloakroom/internal/cache/verb"
)

// local runs the store's code on the caller's goroutine.
type local struct{ store *store.Store }

func (l local) get(key, dst []byte) (Item, error) {
	item, err := l.store.Get(key, dst)
	return Item{Value: item.Value, Flags: item.Flags, CasID: item.CAS}, err
}

func (l local) write(mode verb.Mode, key []byte, item Item) error {
	w := verb.Write{Mode: mode, Value: item.Value, Flags: item.Flags, Expiry: l.store.Deadline(int64(item.Expiration))}
	if mode == verb.Swap {
		w.CAS = item.CasID
	}
	_, err := verb.Store(l.store, key, &w, nil)
	return err
}

func (l local) delete(key []byte) error { return verb.Delete(l.store, key, verb.Condition{}) }

func (l local) touch(key []byte, expiration int32) error {
	_, err := verb.Touch(l.store, key, l.store.Deadline(int64(expiration)))
	return err
}

func (l local) count(key []byte, delta uint64, down bool) (uint64, error) {
	counter, err := verb.Count(l.store, key, &verb.Step{Delta: delta, Down: down}, nil)
	return counter.Number, err
}

func (l local) flush() error { return l.store.Flush(l.store.Now()) }

func (l local) scan(r store.Range) (keys [][]byte, next []byte, err error) {
	return l.store.Scan(r, store.MaxScan)
}

func (l local) stats() (Stats, error) {
	s, err := l.store.Stats()
	if err != nil {
		return Stats{}, err
	}
	return Stats{Items: s.Items, Bytes: s.Bytes, Evictions: s.Evictions, IntegrityFailures: s.IntegrityFailures}, nil
}
