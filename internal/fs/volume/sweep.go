package volume

import (
	"context"
	"errors"

	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/fs/tree"
)

// maxUnknown is how many more objects a sweep lists than the volume can have packs.
// It keeps a store from holding us with a listing that never ends.
const maxUnknown = 500_000

var errEnough = errors.New("enough for one sweep")

// sweepRoots finds the roots that earlier runs did not get to delete, or that the bin had
// no room for. A commit does not see those. It needs the turn for deleting.
func (v *Volume) sweepRoots() error {
	found := v.oldRoots.beginSweep()
	err := v.chain.OldRoots(v.ctx, func(name string) { found.add(oldRoot(name)) })
	v.rootsSwept.Store(err == nil)
	if err != nil {
		return err
	}
	for name := range found.sizes {
		v.oldRoots.addSwept(oldRoot(name))
	}
	found.recount()
	return nil
}

// WantsSweep tells whether there are unused objects that only a listing can find, and room for them.
func (v *Volume) WantsSweep() bool {
	rootsAreDue := !v.rootsSwept.Load() // then EmptyTrash lists them unasked
	return v.deadPacks.wantsSweep() || v.oldRoots.wantsSweep() && !rootsAreDue
}

// Sweep puts in the trash the packs that nothing knows of, which crashes and refused
// deletions leave behind, and has the next EmptyTrash look for such roots. The commit
// between listing and deleting proves that no pack is a newer writer's.
func (v *Volume) Sweep(ctx context.Context) error {
	defer take(v.sweeping)()
	found := v.deadPacks.beginSweep()
	if err := v.listStrays(ctx, found); err != nil {
		return err
	}
	if err := v.addLostStrays(found); err != nil {
		return err
	}
	var strays []deadPack
	for name, size := range found.sizes {
		id, _ := pack.ParseName(name)
		strays = append(strays, deadPack{id: id, size: size, swept: true})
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
	defer found.recount() // if this commit fails, a later one brings the strays to the bin
	v.rootsSwept.Store(false)
	return v.Commit()
}

func (v *Volume) listStrays(ctx context.Context, found *haul) error {
	listed, mostPacks := int64(0), v.Status().Stored/pack.SliceSize
	err := v.store.List(ctx, pack.Folder, "", func(o store.Object) error {
		listed++
		if listed > mostPacks+maxUnknown {
			return errEnough
		}
		id, ours := pack.ParseName(o.Name)
		if !ours {
			return nil
		}
		o.Size = min(max(o.Size, 0), pack.MaxSlices*pack.SliceSize) // the store may claim any size
		return v.ifStray(id, func() { found.add(o) })
	})
	if errors.Is(err, errEnough) {
		return nil
	}
	return err
}

// addLostStrays asks the parity, as the store does not list the packs that it has lost.
func (v *Volume) addLostStrays(found *haul) error {
	for _, m := range v.parity.Members() {
		if found.full() {
			break
		}
		o := store.Object{Name: pack.Name(m.ID), Size: int64(m.Slices) * pack.SliceSize}
		if err := v.ifStray(m.ID, func() { found.add(o) }); err != nil {
			return err
		}
	}
	return nil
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
