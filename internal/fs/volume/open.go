package volume

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/cloakroom/cloakroom/internal/fs/anchor"
	"github.com/cloakroom/cloakroom/internal/fs/journal"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/parity"
	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/fs/tree"
)

// Create makes a volume with an empty tree, in a store that holds none.
func Create(ctx context.Context, statePath, location string, o Options) (err error) {
	s, err := o.withDefaults().OpenStore(location)
	if err != nil {
		return err
	}
	state, err := anchor.NewState(statePath, location)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, state.Close()) }()
	if folder, ok := s.(store.Folder); ok {
		if err := folder.Create(); err != nil {
			return err
		}
	}
	chain := anchor.NewChain(s, state)
	alone := func(folder string) error {
		return s.List(ctx, folder, "", func(o store.Object) error {
			if o.Name == chain.Head().Name() {
				return nil
			}
			return fmt.Errorf("%s already holds a volume; choose another place", location)
		})
	}
	if err := errors.Join(journal.Create(state), alone(store.RootFolder)); err != nil {
		return err
	}
	if err := alone(pack.Folder); err != nil {
		return err
	}
	keeper := parity.Blank(state)
	defer keeper.Close()
	if o.Parity > 0 { // before the store is touched, as there may be no room for it
		if err = keeper.Begin(o.Parity); err == nil {
			err = keeper.Install(nil)
		}
		if err != nil {
			return fmt.Errorf("cannot make the parity, whose size --parity sets: %w", err)
		}
	} else if err := keeper.Drop(); err != nil { // that of an init that failed
		return err
	}
	chain.BeforePut, chain.Parity = keeper.SaveRoots, &o.Parity
	if err := chain.Claim(ctx, anchor.Snapshot{}); err != nil {
		return err
	}
	// Another init's root has another key, so to the chain it is mere noise.
	if err := alone(store.RootFolder); err != nil {
		return errors.Join(err, s.Delete(ctx, chain.Head().Name()))
	}
	return state.Publish()
}

// Open verifies the store's root against the state and, unless read-only, takes
// the volume over. It reads no more of the tree than its root node.
func Open(ctx context.Context, statePath string, o Options) (*Volume, error) {
	state, err := anchor.OpenState(statePath)
	if err != nil {
		return nil, err
	}
	v := &Volume{
		options: o.withDefaults(), state: state, deltas: map[pack.ID]anchor.Usage{},
		committing: make(chan struct{}, 1), journaling: make(chan struct{}, 1), deleting: make(chan struct{}, 1),
		trashed: make(chan struct{}, 1), fenced: make(chan struct{}), repairing: make(chan struct{}, 1),
		sweeping: make(chan struct{}, 1), stuck: map[pack.ID]bool{}, failures: failures{byTask: map[Task]string{}},
	}
	v.oldRoots, v.deadPacks = newBin(v.options.TrashNames), newBin(v.options.TrashNames)
	v.ctx, v.cancel = context.WithCancel(context.WithoutCancel(ctx))
	defer context.AfterFunc(ctx, v.cancel)()
	if err := v.open(); err != nil {
		return nil, errors.Join(Advise(err), v.Abort())
	}
	if !o.ReadOnly {
		v.background.Go(v.commitRegularly)
		v.background.Go(v.emptyTrashRegularly)
	}
	return v, nil
}

func (v *Volume) open() error {
	s, err := v.options.OpenStore(v.state.Location)
	if err != nil {
		return err
	}
	v.store = store.WithReserve(s, v.options.Reserve, func() int64 {
		backlog, _ := v.packs.Backlog()
		return backlog
	})
	v.packs = pack.NewWriter(v.ctx, v.store, v.state.Key, v.options.PackSlices, v.options.Backlog)
	v.Blocks = pack.NewCache(v.ctx, v.store, v.state.Key, v.options.BlockCache, v.packs)
	if v.chain, v.committed, err = anchor.Load(v.ctx, v.store, v.state); err != nil {
		return err
	}
	if err := v.openParity(); err != nil {
		return err
	}
	if v.journal, err = journal.Open(v.state); err != nil {
		return err
	}
	journaled, packs, err := v.journal.Read()
	if err != nil {
		return err
	}
	newer := journaled.Sequence > v.committed.Sequence
	if v.options.ReadOnly {
		v.unreplayed = newer
		return v.startAt(v.committed)
	}
	if err := v.chain.Claim(v.ctx, v.committed); err != nil {
		return err
	}
	v.discard(nil)
	v.Note(Reserving, v.store.Replenish(v.ctx)) // a full store mounts all the same
	if newer {
		return v.replay(journaled, packs)
	}
	return errors.Join(v.journal.Reset(), v.startAt(v.committed))
}

func (v *Volume) startAt(snapshot anchor.Snapshot) (err error) {
	v.current, v.blank = snapshot, len(snapshot.Tree) == 0
	maps.Copy(v.deltas, snapshot.Carry)
	v.tree, err = tree.Open(pages{v}, snapshot.RootNode(), v.options.TreeCache)
	return err
}

// Blank tells whether the tree had never had a row when it was opened.
func (v *Volume) Blank() bool { return v.blank }

// Close commits all changes. If the store does not take them, it leaves them in
// the journal for the next Open, and still fails.
func (v *Volume) Close() error {
	if v.options.ReadOnly {
		return v.Abort()
	}
	_ = v.tree.Do(func(tx *tree.Tx) error { // it reads nothing, so it cannot fail
		tx.Then(func() { v.closed = true })
		return nil
	})
	err := v.Commit()
	switch {
	case err == nil:
		// A pack is read before it is deleted, which after a large removal takes long.
		defer time.AfterFunc(trashAtClose, func() { v.hurried.Store(true) }).Stop()
		_ = v.EmptyTrash() // it logs its failure, and gc takes what stays
	case errors.Is(err, anchor.ErrFenced):
		err = fmt.Errorf("changes that were not synced are lost: %w", err)
	default:
		if kept := v.journalChanges(); kept != nil {
			err = fmt.Errorf("changes that were not synced are lost: %w; nor could the journal take them: %w", err, kept)
		} else {
			err = fmt.Errorf("the last changes are not in the store; the state folder keeps them for the next mount: %w", err)
		}
	}
	return errors.Join(err, v.Abort())
}

// Abort lets go of the volume as a crash would.
func (v *Volume) Abort() (err error) {
	v.cancel()
	v.background.Wait()
	take(v.committing)() // no commit may outlive the state folder's lock
	if v.packs != nil {
		v.packs.Wait()
	}
	if v.parity != nil {
		v.parity.Close()
	}
	if v.journal != nil {
		err = v.journal.Close()
	}
	return errors.Join(err, v.state.Close())
}
