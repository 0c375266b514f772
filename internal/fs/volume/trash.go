package volume

import (
	"cmp"
	"slices"
	"sync"
	"time"
)

// The trash is what commits have left behind: old roots, and packs that nothing uses.
// A check, an audit or a repair may still read those packs, so it holds their deletion
// back. Nobody reads an old root, so roots go meanwhile.

const (
	parallelDeletes = 16
	trashAtClose    = 10 * time.Second
	// longestBackoff is the most commit intervals that pass between tries of failing deletions.
	longestBackoff = 12
)

// discard has the roots deleted that the last commit replaced, and packs that it does not use.
func (v *Volume) discard(packs []string) {
	v.oldRoots.add(v.chain.TakeObsolete())
	v.deadPacks.add(packs)
	select {
	case v.trashed <- struct{}{}:
	default:
	}
}

// EmptyTrash deletes what commits have left behind, but no pack while someone retains them.
func (v *Volume) EmptyTrash() error {
	defer take(v.deleting)()
	sweepErr := v.sweepRoots()
	rootsErr := v.oldRoots.drain(v.mayDeleteRoots, v.deleteAll)
	packsErr := v.deadPacks.drain(v.mayDeletePacks, v.deletePacks)
	// A drain that was held back has not shown that its last failure is over.
	v.Note(Deleting, cmp.Or(v.oldRoots.lastFailure(), v.deadPacks.lastFailure(), sweepErr))
	return cmp.Or(rootsErr, packsErr, sweepErr)
}

func (v *Volume) mayDeleteRoots() bool { return !v.hurried.Load() }

func (v *Volume) mayDeletePacks() bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.retainers == 0 && !v.hurried.Load()
}

func (v *Volume) deletePacks(names []string) (kept []string, err error) {
	free, err := v.releaseFromParity(names)
	if err != nil {
		return names, err
	}
	return v.deleteAll(free)
}

// deleteAll returns the names that stay. It tries no more once a whole group has failed.
func (v *Volume) deleteAll(names []string) (kept []string, failure error) {
	for len(names) > 0 {
		group := names[:min(len(names), parallelDeletes)]
		names = names[len(group):]
		errs := make([]error, len(group))
		var deletes sync.WaitGroup
		for i := range group {
			deletes.Go(func() { errs[i] = v.store.Delete(v.ctx, group[i]) })
		}
		deletes.Wait()
		for i, err := range errs {
			if err != nil {
				kept, failure = append(kept, group[i]), err
			}
		}
		if !slices.Contains(errs, nil) {
			break
		}
	}
	return append(kept, names...), failure
}

// Replenish puts the store's reserve back, unless uploads need the room.
func (v *Volume) Replenish() error {
	defer take(v.deleting)()
	if backlog, _ := v.packs.Backlog(); backlog > 0 || v.Health() != nil {
		return nil
	}
	err := v.store.Replenish(v.ctx)
	v.Note(Reserving, err)
	return err
}

// emptyTrashRegularly deletes after each commit. While that fails, it takes no notice of
// commits, and waits twice as many intervals after each try.
func (v *Volume) emptyTrashRegularly() {
	ticker := time.NewTicker(v.options.CommitEvery)
	defer ticker.Stop()
	backoff, ticksToWait := 0, 0
	for {
		select {
		case <-v.ctx.Done():
			return
		case <-v.trashed:
		case <-ticker.C:
			ticksToWait--
			_ = v.Replenish() // it notes its failure
		}
		if ticksToWait > 0 {
			continue
		}
		if v.EmptyTrash() == nil {
			backoff = 0
		} else {
			backoff = min(max(2*backoff, 1), longestBackoff)
		}
		ticksToWait = backoff
	}
}
