package store

import (
	"context"
	"crypto/rand"
	"errors"
	"strings"
	"sync/atomic"
)

const reserveName = "reserve"

// Reserved keeps an object of noise in a store, and gives it up when the store
// is full: a copy-on-write volume needs room even to record a deletion.
type Reserved struct {
	Store
	size    int
	backlog func() int64

	present, full, filling atomic.Bool
}

// WithReserve wraps a store. Backlog tells how many bytes the next commit has to
// put. Replenish makes the reserve.
func WithReserve(s Store, size int, backlog func() int64) *Reserved {
	return &Reserved{Store: s, size: size, backlog: backlog}
}

// Full tells whether the store ran out of room, and Replenish has not succeeded since.
func (r *Reserved) Full() bool { return r.full.Load() }

// Put spends the reserve only on a commit that fits it. Data that used it up and
// still did not fit would leave no room for the deletion of that very data.
func (r *Reserved) Put(ctx context.Context, name string, data []byte) error {
	fits := func() bool { return strings.HasPrefix(name, RootFolder) || r.backlog() <= int64(r.size/2) }
	if r.Full() && !r.present.Load() && !fits() {
		if err := r.Replenish(ctx); err != nil {
			return err
		}
	}
	err := r.Store.Put(ctx, name, data)
	if !errors.Is(err, ErrFull) {
		return err
	}
	if r.full.Store(true); !fits() {
		return err
	}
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
	if r.filling.Swap(true) {
		return ErrFull // until the other call has found out
	}
	defer r.filling.Store(false)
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
