package fstest

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"strings"
	"sync"

	"github.com/cloakroom/cloakroom/internal/fs/store"
)

// ErrAway is a store that cannot be reached.
var ErrAway = errors.New("the store is away")

// Hook sees a request before it is served, and again after. An error takes the
// place of the reply, so one from after is a reply that was lost.
type Hook func(verb, name string, after bool) error

// Memory is a store that tests can copy, fill and interrupt.
type Memory struct {
	mu       sync.Mutex
	objects  map[string][]byte
	capacity int
	hook     Hook
}

// NewMemory returns a store that has the given objects.
func NewMemory(objects map[string][]byte) *Memory {
	m := &Memory{}
	m.Restore(objects)
	return m
}

// Objects returns what the store has now. The contents must not be changed.
func (m *Memory) Objects() map[string][]byte {
	m.mu.Lock()
	defer m.mu.Unlock()
	return maps.Clone(m.objects)
}

// Restore replaces all objects.
func (m *Memory) Restore(objects map[string][]byte) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.objects = map[string][]byte{}
	maps.Copy(m.objects, objects)
}

// Size returns the bytes of all objects.
func (m *Memory) Size() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.size()
}

func (m *Memory) size() (size int) {
	for _, object := range m.objects {
		size += len(object)
	}
	return size
}

// Limit sets the most bytes that the store takes, as a quota would.
func (m *Memory) Limit(capacity int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.capacity = capacity
}

// SetHook replaces the hook, which may be nil.
func (m *Memory) SetHook(hook Hook) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.hook = hook
}

func (m *Memory) serve(verb, name string, do func() error) error {
	m.mu.Lock()
	hook := m.hook
	m.mu.Unlock()
	if hook == nil {
		hook = func(string, string, bool) error { return nil }
	}
	if err := hook(verb, name, false); err != nil {
		return err
	}
	m.mu.Lock()
	err := do()
	m.mu.Unlock()
	if err != nil {
		return err
	}
	return hook(verb, name, true)
}

// Put implements store.Store.
func (m *Memory) Put(_ context.Context, name string, data []byte) error {
	return m.serve("put", name, func() error {
		if m.capacity > 0 && m.size()-len(m.objects[name])+len(data) > m.capacity {
			return store.ErrFull
		}
		m.objects[name] = bytes.Clone(data)
		return nil
	})
}

// Get implements store.Store.
func (m *Memory) Get(_ context.Context, name string, offset int64, dst []byte) (n int, err error) {
	err = m.serve("get", name, func() error {
		object, found := m.objects[name]
		if !found {
			return store.ErrMissing
		}
		n = copy(dst, object[min(offset, int64(len(object))):])
		return nil
	})
	return n, err
}

// List implements store.Store.
func (m *Memory) List(_ context.Context, folder, after string, visit func(store.Object) error) error {
	var objects map[string][]byte
	err := m.serve("list", folder, func() error {
		objects = maps.Clone(m.objects)
		return nil
	})
	for name, object := range objects {
		if err == nil && strings.HasPrefix(name, folder+"/") && name > after {
			err = visit(store.Object{Name: name, Size: int64(len(object))})
		}
	}
	return err
}

// Delete implements store.Store.
func (m *Memory) Delete(_ context.Context, name string) error {
	return m.serve("delete", name, func() error {
		delete(m.objects, name)
		return nil
	})
}

// Space implements store.Store.
func (*Memory) Space() (store.Space, bool) { return store.Space{}, false }

// Remote implements store.Store.
func (*Memory) Remote() bool { return true }
