package anchor

import (
	"context"
	"errors"
	"slices"

	"github.com/cloakroom/cloakroom/internal/integrity"
)

// Copy is a root object, byte for byte.
type Copy struct {
	Ref
	Sealed []byte
}

// Copies returns the roots that the next Load may find current.
func (c *Chain) Copies() []Copy {
	copies := []Copy{{c.head, c.headSealed}}
	if c.sealed != nil {
		copies = append(copies, Copy{c.unsettled, c.sealed})
	}
	return copies
}

// HasOlder tells whether the store has an authentic root from before the head.
func (c *Chain) HasOlder(ctx context.Context) (bool, error) {
	_, found, err := c.newestUpTo(ctx, c.Head().Version-1)
	return found, err
}

// Lost returns the copy of the head, with its snapshot, if the store has lost or
// damaged that root and it is among the copies. Otherwise the copy is zero.
func (c *Chain) Lost(ctx context.Context, copies []Copy) (Copy, Snapshot, error) {
	err := c.Intact(ctx)
	if !errors.Is(err, integrity.ErrTampered) {
		return Copy{}, Snapshot{}, err
	}
	head := c.Head()
	var r root
	if i := slices.IndexFunc(copies, func(c Copy) bool { return c.Ref == head }); i >= 0 && OpenJSON(c.state.Key, rootPurpose, head.ID, copies[i].Sealed, &r) {
		return copies[i], r.Snapshot, nil
	}
	return Copy{}, Snapshot{}, nil
}
