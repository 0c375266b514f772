package volume

import (
	"cmp"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/fs/tree"
)

const (
	parallelDeletes = 16
	// trashBatch is how many objects share one save of the parity.
	trashBatch   = 64
	trashAtClose = 10 * time.Second
	// maxStrays bounds one sweep, and maxListed the listing that it will sit through.
	maxStrays = 100_000
	maxListed = 1 << 28
)

var errEnough = errors.New("enough for one sweep")

// discard has objects deleted that no committed root refers to.
func (v *Volume) discard(names []string) {
	v.mu.Lock()
	v.trash = append(v.trash, names...)
	v.mu.Unlock()
	select {
	case v.trashed <- struct{}{}:
	default:
	}
}

// EmptyTrash deletes what commits have left behind, unless someone retains it.
func (v *Volume) EmptyTrash() error {
	defer take(v.deleting)()
	v.mu.Lock()
	left := len(v.trash) // a busy volume always has more
	v.mu.Unlock()
	for left > 0 && !v.hurried.Load() {
		v.mu.Lock()
		var names []string
		if v.retainers == 0 {
			count := min(left, trashBatch)
			names, v.trash, left = v.trash[:count], v.trash[count:], left-count
		}
		v.mu.Unlock()
		if len(names) == 0 {
			break
		}
		free, err := v.releaseFromParity(names)
		if err == nil {
			err = v.deleteAll(free)
		}
		if err != nil {
			v.mu.Lock()
			defer v.mu.Unlock()
			v.trash = append(v.trash, names...)
			return err
		}
	}
	return nil
}

func (v *Volume) deleteAll(names []string) error {
	for batch := range slices.Chunk(names, parallelDeletes) {
		errs := make([]error, len(batch))
		var deletes sync.WaitGroup
		for i := range errs {
			deletes.Go(func() { errs[i] = v.store.Delete(v.ctx, batch[i]) })
		}
		deletes.Wait()
		if err := cmp.Or(errs...); err != nil {
			return err
		}
	}
	return nil
}

// Replenish puts the store's reserve back, unless uploads need the room.
func (v *Volume) Replenish() error {
	defer take(v.deleting)()
	if backlog, _ := v.packs.Backlog(); backlog > 0 || v.Health() != nil {
		return nil
	}
	return v.store.Replenish(v.ctx)
}

func (v *Volume) emptyTrashRegularly() {
	ticker := time.NewTicker(v.options.CommitEvery)
	defer ticker.Stop()
	for {
		select {
		case <-v.ctx.Done():
			return
		case <-v.trashed:
			_ = v.EmptyTrash() // the next tick tries again
		case <-ticker.C:
			if v.EmptyTrash() == nil {
				_ = v.Replenish() // likewise
			}
		}
	}
}

// Sweep deletes the packs that nothing knows of, which crashes leave behind. The
// commit between listing and deleting proves that none is a newer writer's.
func (v *Volume) Sweep() error {
	var strays []pack.ID
	listed := 0
	err := v.store.List(v.ctx, pack.Folder, func(o store.Object) error {
		if listed++; listed > maxListed || len(strays) == maxStrays {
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
