package volume

import (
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
	var names []string
	if v.retainers == 0 {
		names, v.trash = v.trash, nil
	}
	v.mu.Unlock()
	for len(names) > 0 {
		errs := make([]error, min(len(names), parallelDeletes))
		var deletes sync.WaitGroup
		for i := range errs {
			deletes.Go(func() { errs[i] = v.store.Delete(v.ctx, names[i]) })
		}
		deletes.Wait()
		if i := slices.IndexFunc(errs, func(err error) bool { return err != nil }); i >= 0 {
			v.mu.Lock()
			defer v.mu.Unlock()
			v.trash = append(v.trash, names...)
			return errs[i]
		}
		names = names[len(errs):]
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
