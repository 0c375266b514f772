package store

import (
	"context"
	"crypto/rand"
	"errors"
	"sync/atomic"
)

const reserveName = "reserve"

// Reserved keeps an object of noise in a store, and gives it up when the store
// is full: a copy-on-write volume needs room even to record a deletion.
type Reserved struct {
	Store
	size          int
	present, full atomic.Bool
}

// WithReserve wraps a store. Replenish makes the reserve.
func WithReserve(s Store, size int) *Reserved { return &Reserved{Store: s, size: size} }

// Full tells whether the store ran out of room, and has none for the reserve yet.
func (r *Reserved) Full() bool { return r.full.Load() }

// Put implements Store.
func (r *Reserved) Put(ctx context.Context, name string, data []byte) error {
	err := r.Store.Put(ctx, name, data)
	if !errors.Is(err, ErrFull) {
		return err
	}
	r.full.Store(true)
	r.present.Store(false)
	if err := r.Delete(ctx, reserveName); err != nil {
		return err
	}
	return r.Store.Put(ctx, name, data)
}

// Replenish puts the reserve back if it is gone.
func (r *Reserved) Replenish(ctx context.Context) error {
	if r.present.Load() && !r.Full() {
		return nil
	}
	n, err := r.Get(ctx, reserveName, int64(r.size-1), make([]byte, 1))
	if errors.Is(err, ErrMissing) || err == nil && n == 0 {
		err = r.fill(ctx)
	}
	if err == nil || errors.Is(err, ErrFull) {
		r.present.Store(err == nil)
		r.full.Store(err != nil)
	}
	return err
}

func (r *Reserved) fill(ctx context.Context) error {
	if space, known := r.Space(); known && space.Free < int64(r.size) {
		return ErrFull
	}
	noise := make([]byte, r.size) // zeros would take no room on a disk that compresses
	_, _ = rand.Read(noise)       // never fails: it ends the process instead
	return r.Store.Put(ctx, reserveName, noise)
}
