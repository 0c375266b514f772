package anchor

import (
	"cmp"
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
	refs, err := c.listRoots(ctx)
	if err != nil {
		return nil, Snapshot{}, err
	}
	known := state.head
	newer, err := c.authentic(ctx, refs, func(r Ref) bool { return r.Version > known.Root.Version })
	if err != nil {
		return nil, Snapshot{}, err
	}
	// A writer of this state may have died between its root and the state.
	var snapshot Snapshot
	earliest := len(known.Writers)
	for ref, r := range newer {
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
	if len(newer) > 0 {
		return c, snapshot, nil
	}
	r, err := c.readRoot(ctx, known.Root)
	if errors.Is(err, integrity.ErrTampered) {
		if fence := c.Overtaken(ctx); errors.Is(fence, ErrFenced) { // since the listing
			err = fence
		} else if !slices.Contains(refs, known.Root) {
			err = c.explainLoss(ctx, refs, err)
		}
	}
	c.startAt(known.Root, r)
	return c, r.Snapshot, err
}

func (c *Chain) startAt(ref Ref, r root) {
	c.head, c.headSealed, c.lineage, c.Parity = ref, r.sealed, r.lineage(), r.Parity
}

// authentic reads the chosen roots. What fails its check is nobody's root:
// anyone with access to the store can add objects.
func (c *Chain) authentic(ctx context.Context, refs []Ref, chosen func(Ref) bool) (map[Ref]root, error) {
	roots := map[Ref]root{}
	for _, ref := range refs {
		if !chosen(ref) {
			continue
		}
		if r, err := c.readRoot(ctx, ref); err == nil {
			roots[ref] = r
		} else if !errors.Is(err, integrity.ErrTampered) {
			return nil, err
		}
	}
	return roots, nil
}

func (c *Chain) explainLoss(ctx context.Context, refs []Ref, loss error) error {
	slices.SortFunc(refs, func(a, b Ref) int { return cmp.Compare(b.Version, a.Version) })
	for _, ref := range refs {
		if _, err := c.readRoot(ctx, ref); err == nil {
			return fmt.Errorf("%w: the store was rolled back: it has version %d (%s), but the state folder knows of version %d (%s)",
				integrity.ErrTampered, ref.Version, ref.ID, c.head.Version, c.head.ID)
		}
	}
	return fmt.Errorf("%w: it is the root of version %d, and the store has no other", loss, c.head.Version)
}
