package parity

import (
	"context"

	"github.com/cloakroom/cloakroom/internal/fs/anchor"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/store"
)

// Begin starts a new table beside the one in use. From now on Add feeds both, and
// nothing may be removed until Install or Abandon.
func (k *Keeper) Begin(size int64) error {
	next, err := NewCode(k.state.Key, size)
	if err == nil {
		k.mu.Lock()
		defer k.mu.Unlock()
		k.next = next
	}
	return err
}

// Fill reads packs from the store into the new table. It leaves out those that are
// damaged, and returns how many they were.
func (k *Keeper) Fill(ctx context.Context, s store.Store, members []Member, progress Progress) (omitted int, err error) {
	err = readAll(ctx, s, k.state.Key, members, progress, func(i int, got pack.Fetched) error {
		k.mu.Lock()
		defer k.mu.Unlock()
		switch m := members[i]; {
		case k.next == nil:
			return context.Canceled // by Close
		case got.Damage == nil:
			k.next.Add(m.ID, got.Sealed)
		case k.next.members[m.ID] == 0:
			k.next.members[m.ID], k.next.omitted[m.ID] = m.Slices, true
			omitted++
		}
		return nil
	})
	return omitted, err
}

// Install replaces the parity by the new table, at once and durably. No commit may be running.
func (k *Keeper) Install(roots []anchor.Copy) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.next == nil {
		return context.Canceled // by Close
	}
	l, err := writeImage(k.state.Dir, k.next, roots)
	if err != nil {
		k.unsaved, k.behind = 1, true // in case the old file is gone
		return err
	}
	k.code.Close()
	k.code, k.next, k.roots = k.next, nil, roots
	k.switchTo(l)
	k.saved()
	return nil
}

// Abandon frees a new table that was not installed.
func (k *Keeper) Abandon() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.next.Close()
	k.next = nil
}

// Drop does away with the parity.
func (k *Keeper) Drop() error {
	k.mu.Lock()
	defer k.mu.Unlock()
	if err := k.state.Dir.Remove(fileName); err != nil {
		return err
	}
	k.code.Close()
	k.code = nil
	k.switchTo(nil)
	k.status.Store(&Status{0, None})
	return nil
}
