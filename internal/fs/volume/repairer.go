package volume

import (
	"context"
	"errors"
	"fmt"

	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/parity"
	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/fs/tree"
)

// Repairer holds the deletion of packs back, and other repairs, until Done.
type Repairer struct{ v *Volume }

// BeginRepair needs a volume that is open for writing.
func (v *Volume) BeginRepair() (Repairer, error) {
	select {
	case v.repairing <- struct{}{}:
	default:
		return Repairer{}, errors.New("another repair is running")
	}
	v.mu.Lock()
	v.retainers++
	v.mu.Unlock()
	take(v.deleting)()
	return Repairer{v}, nil
}

// Done has the packs deleted that were stuck, if they can be by now.
func (r Repairer) Done() {
	v := r.v
	v.parity.Abandon()
	v.mu.Lock()
	v.retainers--
	for id := range v.stuck {
		v.deadPacks.add(store.Object{Name: pack.Name(id)})
	}
	v.mu.Unlock()
	<-v.repairing
	_ = v.EmptyTrash() // it logs its failure, and gc takes what stays
}

// Mend is the function of that name, for a volume that is in use.
func (r Repairer) Mend(ctx context.Context, progress parity.Progress) (result parity.Mended, err error) {
	v := r.v
	if err := v.chain.Overtaken(ctx); err != nil {
		v.noteFence(err)
		return result, err
	}
	mender, err := v.parity.Mender()
	if mender == nil {
		return result, err
	}
	defer mender.Close()
	defer v.Blocks.DropDamaged()
	if v.parity.Status().State == parity.Stale {
		v.mu.Lock()
		snapshot := v.committed
		v.mu.Unlock()
		skipDeleted(ctx, mender, v.Blocks, v.chain.Head(), snapshot)
	}
	if result, err = mender.Mend(ctx, v.store, progress); err != nil {
		return result, err
	}
	defer take(v.committing)()
	err = restoreRoot(ctx, v.store, v.state.Key, v.chain, v.chain.Copies(), &result)
	return result, err
}

// Verify finds out whether the parity is saved, and has every pack in use.
func (r Repairer) Verify(ctx context.Context) error {
	members, err := r.packs(ctx)
	if err != nil {
		return err
	}
	return errors.Join(r.v.parity.Require(members), r.v.parity.Verify())
}

func (r Repairer) packs(ctx context.Context) ([]parity.Member, error) {
	c, err := r.v.Retain(ctx)
	if err != nil {
		return nil, err
	}
	defer c.Release()
	return packsOf(ctx, c.Reader, c.Snapshot)
}

// Build makes new parity from the store, while writers go on. It returns how many
// packs it had to leave out.
func (r Repairer) Build(ctx context.Context, size int64, progress parity.Progress) (omitted int, err error) {
	v := r.v
	if err := v.parity.Begin(size); err != nil {
		return 0, err
	}
	// Each pack is now either in the next commit's table, or has yet to be added.
	if err := v.touch(); err != nil {
		return 0, err
	}
	members, err := r.packs(ctx)
	if err != nil {
		return 0, err
	}
	return v.parity.Fill(ctx, v.store, members, progress)
}

// Install puts what Build has made in the place of the old parity.
func (r Repairer) Install() error {
	return r.replace(func() error { return r.v.parity.Install(r.v.chain.Copies()) })
}

// Drop leaves the volume without parity.
func (r Repairer) Drop() error { return r.replace(r.v.parity.Drop) }

func (r Repairer) replace(change func() error) error {
	v := r.v
	release := take(v.committing)
	err := v.ctx.Err() // the state folder is no longer ours after that
	if err == nil {
		err = change()
	}
	size := v.parity.Status().Size
	v.chain.Parity = &size
	release()
	if err != nil {
		return fmt.Errorf("cannot replace the parity: %w", err)
	}
	if err := v.touch(); err != nil {
		return err
	}
	return v.Commit() // the root has the size, for a recovery
}

// touch makes the next Commit write a root.
func (v *Volume) touch() error { return v.Update(func(*tree.Tx) error { return nil }) }
