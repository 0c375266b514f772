package anchor

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

// Load finds the root that the state vouches for. It writes nothing.
func Load(ctx context.Context, s store.Store, state *State) (*Chain, Snapshot, error) {
	c := NewChain(s, state)
	known := state.head
	refs, err := c.listRoots(ctx, known.Root.Version)
	if err != nil {
		return nil, Snapshot{}, err
	}
	// A writer of this state may have died between its root and the state.
	var snapshot Snapshot
	earliest := len(known.Writers)
	for _, ref := range refs {
		if ref.Version == known.Root.Version {
			break
		}
		r, found, err := c.readIfAuthentic(ctx, ref)
		if err != nil {
			return nil, Snapshot{}, err
		} else if !found {
			continue
		}
		rank := slices.Index(known.Writers, r.Writer)
		if rank < 0 || r.Version != known.Root.Version+1 || r.Parent != known.Root.ID {
			return nil, Snapshot{}, fmt.Errorf("%w: the store is at version %d, and this state folder at %d; use the state folder that wrote last, or if that is lost, 'cloakroom fs recover' brings this one up to date",
				ErrFenced, r.Version, known.Root.Version)
		}
		if rank < earliest {
			earliest, snapshot = rank, r.Snapshot
			c.startAt(ref, r)
		}
	}
	if c.head != known.Root {
		return c, snapshot, nil
	}
	r, err := c.readRoot(ctx, known.Root)
	if errors.Is(err, integrity.ErrTampered) {
		if fence := c.Overtaken(ctx); errors.Is(fence, ErrFenced) { // since the listing
			err = fence
		} else if !slices.Contains(refs, known.Root) {
			err = c.ExplainLoss(ctx, c.head, err)
		}
	}
	c.startAt(known.Root, r)
	return c, r.Snapshot, err
}

func (c *Chain) startAt(ref Ref, r root) {
	c.head, c.headSealed, c.lineage, c.Parity = ref, r.sealed, r.lineage(), r.Parity
}

// ExplainLoss tells a rollback from a plain loss of the head.
func (c *Chain) ExplainLoss(ctx context.Context, head Ref, loss error) error {
	other, found, err := c.newestUpTo(ctx, head.Version)
	switch {
	case err != nil:
		return fmt.Errorf("%w: it is the root of version %d (and looking for others failed: %w)", loss, head.Version, err)
	case found:
		return fmt.Errorf("%w: the store was rolled back: it has version %d (%s), but the state folder knows of version %d (%s)",
			integrity.ErrTampered, other.Version, other.ID, head.Version, head.ID)
	}
	return fmt.Errorf("%w: it is the root of version %d, and the store has no other", loss, head.Version)
}
