package cache

import (
	"bytes"
	"sync"

	"github.com/cloakroom/cloakroom/internal/cache/direct"
	"github.com/cloakroom/cloakroom/internal/cache/store"
	"github.com/cloakroom/cloakroom/internal/cache/verb"
)

// Attach uses the cache of a `cloakroom cache serve --local socketPath` on this
// machine. Calls run the store's code on the server's memory, with no system call.
//
// The process gets the cache's keys, so the server has to trust its user. It may
// be killed at any time without harm to the cache. If it is stopped in a call,
// others get an error that names it. Once the server has gone, calls give
// ErrClosed; attach again to reach the next one.
func Attach(socketPath string) (*Cache, error) {
	caller, err := direct.Attach(socketPath)
	if err != nil {
		return nil, err
	}
	return &Cache{backend: &attached{caller: caller, local: local{caller.Store}}}, nil
}

// attached is local behind the guard. Arguments are copied before the guard opens
// and results after it closes. So a bad pointer faults with no lock held, and
// cannot reach the store's memory.
type attached struct {
	caller *direct.Caller
	local  local
}

// copies holds a call's key and value.
type copies struct{ key, value []byte }

var copyPool = sync.Pool{New: func() any { return new(copies) }}

// enter copies no more than it takes to be refused as too long.
func (a *attached) enter(key, value []byte) *copies {
	c := copyPool.Get().(*copies)
	c.key = append(c.key[:0], key[:min(len(key), store.MaxKeySize+1)]...)
	if c.value = c.value[:0]; len(value) > 0 {
		c.value = append(c.value, value[:min(len(value), a.local.store.Config().MaxItemSize)]...)
	}
	a.caller.Guard.Enter()
	return c
}

func (a *attached) leave(c *copies) {
	a.caller.Guard.Leave()
	copyPool.Put(c)
}

func (a *attached) get(key, dst []byte) (Item, error) {
	c := a.enter(key, nil)
	item, err := a.local.get(c.key, c.value)
	a.caller.Guard.Leave()
	if err == nil {
		c.value, item.Value = item.Value, append(dst, item.Value...)
	}
	copyPool.Put(c)
	return item, err
}

func (a *attached) write(mode verb.Mode, key []byte, item Item) error {
	c := a.enter(key, item.Value)
	defer a.leave(c)
	item.Value = c.value
	return a.local.write(mode, c.key, item)
}

func (a *attached) delete(key []byte) error {
	c := a.enter(key, nil)
	defer a.leave(c)
	return a.local.delete(c.key)
}

func (a *attached) touch(key []byte, expiration int32) error {
	c := a.enter(key, nil)
	defer a.leave(c)
	return a.local.touch(c.key, expiration)
}

func (a *attached) count(key []byte, delta uint64, down bool) (uint64, error) {
	c := a.enter(key, nil)
	defer a.leave(c)
	return a.local.count(c.key, delta, down)
}

func (a *attached) flush() error {
	defer a.leave(a.enter(nil, nil))
	return a.local.flush()
}

func (a *attached) scan(r store.Range) (keys [][]byte, next []byte, err error) {
	r = store.Range{From: bytes.Clone(r.From), To: bytes.Clone(r.To)}
	defer a.leave(a.enter(nil, nil))
	return a.local.scan(r)
}

func (a *attached) stats() (Stats, error) {
	defer a.leave(a.enter(nil, nil))
	return a.local.stats()
}

func (a *attached) close() error { return a.caller.Close() }
