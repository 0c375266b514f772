package volume

import (
	"context"
	"errors"
	"slices"

	"github.com/cloakroom/cloakroom/internal/fs/anchor"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/parity"
	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/fs/tree"
	"github.com/cloakroom/cloakroom/internal/integrity"
	"github.com/cloakroom/cloakroom/internal/seal"
)

// Mend puts back what the store has lost, as far as the parity can. The volume need
// not be one that can be opened, and the state's head is left as it is.
func Mend(ctx context.Context, statePath string, o Options, progress parity.Progress) (result parity.Mended, err error) {
	state, err := anchor.OpenState(statePath)
	if err != nil {
		return result, err
	}
	defer func() { err = errors.Join(err, state.Close()) }()
	s, err := o.withDefaults().OpenStore(state.Location)
	if err != nil {
		return result, err
	}
	chain, snapshot, err := anchor.Load(ctx, s, state)
	if chain == nil || err != nil && !errors.Is(err, integrity.ErrTampered) {
		return result, err
	}
	mender, err := parity.LoadMender(state)
	if mender == nil {
		return result, err
	}
	defer mender.Close()
	skipDeleted(ctx, mender, pack.NewCache(ctx, s, state.Key, 1<<20, nil), chain.Head(), snapshot)
	if result, err = mender.Mend(ctx, s, progress); err == nil {
		err = restoreRoot(ctx, s, state.Key, chain, mender.Roots, &result)
	}
	return result, err
}

// skipDeleted keeps parity that has missed commits from bringing back packs that they
// deleted. Without a pack table to tell, it brings back all, and gc takes the rest.
func skipDeleted(ctx context.Context, mender *parity.Mender, reader tree.Reader, head anchor.Ref, snapshot anchor.Snapshot) {
	if len(snapshot.Tree) == 0 || slices.ContainsFunc(mender.Roots, func(c anchor.Copy) bool { return c.Ref == head }) {
		return
	}
	if members, err := packsOf(ctx, reader, snapshot); err == nil {
		mender.Wanted = map[pack.ID]bool{}
		for _, m := range members {
			mender.Wanted[m.ID] = true
		}
	}
}

// restoreRoot does not restore a root that leads nowhere, nor a damaged version over
// an older one: the next commit would delete that root, whose version may be whole.
func restoreRoot(ctx context.Context, s store.Store, key seal.Key, chain *anchor.Chain, copies []anchor.Copy, result *parity.Mended) error {
	root, snapshot, err := chain.Lost(ctx, copies)
	if root.Sealed == nil {
		return err
	}
	if result.Left > 0 {
		if older, err := chain.HasOlder(ctx); older || err != nil {
			return err
		}
	}
	if _, err := tree.Open(topOnly{Reader: pack.NewCache(ctx, s, key, 1, nil)}, snapshot.RootNode(), 1); errors.Is(err, integrity.ErrTampered) {
		return nil // opening the volume says what is wrong
	} else if err != nil {
		return err
	}
	if err := s.Put(ctx, root.Name(), root.Sealed); err != nil {
		return err
	}
	result.Objects = append(result.Objects, root.Name())
	result.Slices += int64(len(root.Sealed) / pack.SliceSize)
	return nil
}

// topOnly serves a tree that is never changed.
type topOnly struct{ tree.Reader }

func (topOnly) Write([]byte) pack.Span { return pack.Span{} }
func (topOnly) Free(pack.Span)         {}
