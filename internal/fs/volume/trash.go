package volume

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/cloakroom/cloakroom/internal/fs/anchor"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

// The trash is what commits have left behind: old roots, and packs that nothing uses.
// A check, an audit or a repair may still read those packs, so it holds their deletion
// back. Nobody reads an old root, so roots go meanwhile.
//
// After a rollback, the trash is all that is left of the volume. So nothing is deleted
// unless the store has just been seen to have the head.

const (
	parallelDeletes = 16
	trashAtClose    = 10 * time.Second
	// longestBackoff is the most commit intervals that pass between tries of failing deletions.
	longestBackoff = 12
	// commitVouchesFor is how long a commit's sight of the head saves another look at it.
	commitVouchesFor = time.Second
)

// deadPack is a pack that nothing uses. Its size is zero if it is not known.
type deadPack struct {
	id    pack.ID
	size  int64
	swept bool // found by a sweep, and not left by a commit
}

// oldRoot counts a root as one slice, which is the size of nearly all.
func oldRoot(name string) store.Object { return store.Object{Name: name, Size: pack.SliceSize} }

// discard has the roots deleted that the last commit replaced, and packs that it does not use.
func (v *Volume) discard(packs []deadPack) {
	for _, name := range v.chain.TakeObsolete() {
		v.oldRoots.add(oldRoot(name))
	}
	for _, p := range packs {
		o := store.Object{Name: pack.Name(p.id), Size: p.size}
		if p.swept {
			v.deadPacks.addSwept(o)
		} else {
			v.deadPacks.add(o)
		}
	}
	v.headSeen.Store(new(time.Now()))
	select {
	case v.trashed <- struct{}{}:
	default:
	}
}

// EmptyTrash deletes what commits have left behind, but no pack while someone retains them.
// It gives up at a run of refusals.
func (v *Volume) EmptyTrash() error { return v.emptyTrash(v.ctx, round{}) }

// TryAllTrash is like EmptyTrash, but tries every object until ctx ends, however many are refused.
func (v *Volume) TryAllTrash(ctx context.Context) error {
	err := v.emptyTrash(ctx, round{everyName: true})
	return cmp.Or(ctx.Err(), err)
}

// round is one pass over the trash.
type round struct {
	afterCommit, everyName bool
	vouchedUntil           time.Time
	// doubt is why the head is not known to be safe. It holds for the rest of the round.
	doubt error
}

func (v *Volume) emptyTrash(ctx context.Context, r round) error {
	defer take(v.deleting)()
	seen := v.headSeen.Swap(nil)
	var sweepErr error
	if !v.rootsSwept.Load() || v.oldRoots.wantsSweep() {
		sweepErr = v.sweepRoots()
		r.afterCommit = false // the listing may be of a store that was rolled back since
	}
	if r.afterCommit && seen != nil {
		r.vouchedUntil = seen.Add(commitVouchesFor)
	}
	drain := func(b *bin, allowed func() bool, remove func([]string, bool) ([]string, error)) error {
		goOn := func() bool { return ctx.Err() == nil && allowed() }
		return b.drain(goOn, r.everyName, func(names []string) ([]string, error) {
			if err := v.doubtHead(&r); err != nil {
				return names, err
			}
			return remove(names, r.everyName)
		})
	}
	rootsErr := drain(v.oldRoots, v.mayDeleteRoots, v.deleteAll)
	packsErr := drain(v.deadPacks, v.mayDeletePacks, v.deletePacks)
	// A drain that was held back has not shown that its last failure is over.
	v.Note(Deleting, cmp.Or(v.oldRoots.lastFailure(), v.deadPacks.lastFailure(), sweepErr))
	return cmp.Or(rootsErr, packsErr, sweepErr)
}

// doubtHead returns nil only while the store has the head, and it is ours.
func (v *Volume) doubtHead(r *round) error {
	r.doubt = cmp.Or(r.doubt, v.distrust())
	if r.doubt == nil && time.Now().After(r.vouchedUntil) {
		r.doubt = v.verifyHead()
	}
	return r.doubt
}

// distrust returns the fence, or the tampering that made the last commit fail.
func (v *Volume) distrust() error {
	v.mu.Lock()
	defer v.mu.Unlock()
	if errors.Is(v.failure, integrity.ErrTampered) {
		return v.failure
	}
	return v.fence
}

// verifyHead raises one alarm for a loss, however often it is retried.
func (v *Volume) verifyHead() error {
	err := v.Explain(v.chain.Intact(v.ctx))
	if err == nil {
		v.lostHead = anchor.Ref{}
	}
	if !errors.Is(err, integrity.ErrTampered) {
		return err
	}
	head := v.chain.Head()
	if damage, ok := errors.AsType[*pack.DamageError](err); ok && damage.Cause == pack.Missing {
		err = v.chain.ExplainLoss(v.ctx, head, err)
	}
	if v.lostHead != head {
		v.lostHead = head
		v.Alarm("/", err)
	}
	return err
}

// Deletions counts the objects that were deleted since the volume was opened.
func (v *Volume) Deletions() uint64 { return v.deletions.Load() }

// RefusesPacks tells whether the store has refused the packs that fell out of use last, and
// has deleted none since.
func (v *Volume) RefusesPacks() bool { return v.deadPacks.isStalled() }

func (v *Volume) mayDeleteRoots() bool { return !v.hurried.Load() }

func (v *Volume) mayDeletePacks() bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.retainers == 0 && !v.hurried.Load()
}

func (v *Volume) deletePacks(names []string, everyName bool) (kept []string, err error) {
	free, err := v.releaseFromParity(names)
	if err != nil {
		return names, err
	}
	return v.deleteAll(free, everyName)
}

// deleteAll returns the names that stay, those that it has not tried first. Unless every
// name is to be tried, it stops once a whole group has failed.
func (v *Volume) deleteAll(names []string, everyName bool) (kept []string, failure error) {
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
			} else {
				v.deletions.Add(1)
			}
		}
		if !everyName && !slices.Contains(errs, nil) {
			break
		}
	}
	return slices.Concat(names, kept), failure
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
		afterCommit := false
		select {
		case <-v.ctx.Done():
			return
		case <-v.trashed:
			afterCommit = true
		case <-ticker.C:
			ticksToWait--
			_ = v.Replenish() // it notes its failure
		}
		if ticksToWait > 0 {
			continue
		}
		if v.emptyTrash(v.ctx, round{afterCommit: afterCommit}) == nil {
			backoff = 0
		} else {
			backoff = min(max(2*backoff, 1), longestBackoff)
		}
		ticksToWait = backoff
	}
}
