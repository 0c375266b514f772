package volume

import (
	"context"
	"errors"

	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/fs/tree"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

const (
	// maxStrays bounds one sweep.
	maxStrays = 100_000
	// maxUnknown is how many more objects a sweep lists than the volume can have packs.
	// It keeps a store from holding us with a listing that never ends.
	maxUnknown = 5 * maxStrays
)

var errEnough = errors.New("enough for one sweep")

// sweepRoots finds the roots that earlier runs did not get to delete. A commit does not
// see those. It needs the turn for deleting.
func (v *Volume) sweepRoots() error {
	if v.rootsSwept.Load() || v.oldRoots.size() >= maxStrays {
		return nil
	}
	names, err := v.chain.OldRoots(v.ctx, maxStrays)
	v.oldRoots.add(names)
	v.rootsSwept.Store(err == nil && len(names) < maxStrays)
	err = v.Explain(err)
	if errors.Is(err, integrity.ErrTampered) {
		v.Alarm("/", err)
	}
	return err
}

// Sweep deletes the packs and roots that nothing knows of, which crashes leave behind.
// The commit between listing and deleting proves that no pack is a newer writer's.
func (v *Volume) Sweep(ctx context.Context) error {
	var strays []pack.ID
	listed, mostPacks := int64(0), v.Status().Stored/pack.SliceSize
	err := v.store.List(ctx, pack.Folder, "", func(o store.Object) error {
		listed++
		if listed > mostPacks+maxUnknown || len(strays) == maxStrays {
			return errEnough
		}
		id, ours := pack.ParseName(o.Name)
		if !ours {
			return nil
		}
		return v.ifStray(id, func() { strays = append(strays, id) })
	})
	if err != nil && !errors.Is(err, errEnough) {
		return err
	}
	for _, m := range v.parity.Members() { // the store does not list those that it has lost
		if len(strays) < maxStrays {
			if err := v.ifStray(m.ID, func() { strays = append(strays, m.ID) }); err != nil {
				return err
			}
		}
	}
	if len(strays) > 0 {
		err := v.Update(func(tx *tree.Tx) error {
			tx.Then(func() { v.dead = append(v.dead, strays...) })
			return nil
		})
		if err != nil {
			return err
		}
	}
	if err := v.Commit(); err != nil {
		return err
	}
	v.rootsSwept.Store(false)
	return v.EmptyTrash()
}

// ifStray calls found, under the tree's lock, if the volume does not know the pack.
func (v *Volume) ifStray(id pack.ID, found func()) error {
	return v.View(func(tx *tree.Tx) error {
		if _, changing := v.deltas[id]; changing || v.packs.Busy(id) || tx.Damaged(rows.PackKey(id)) {
			return nil
		}
		if _, known := tx.Get(rows.PackKey(id)); !known {
			tx.Then(found)
		}
		return nil
	})
}
