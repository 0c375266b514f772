package anchor

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/store"
)

// ErrFenced means that a copy of the state folder has taken the volume over.
var ErrFenced = errors.New("another writer has used this volume")

// Chain adds roots. ExplainLoss, Head, Intact, OldRoots and Overtaken may be called at
// any time, the other methods by one goroutine at a time.
type Chain struct {
	// BeforePut, if set, must make the Copies durable. It runs before a new root is put.
	BeforePut func([]Copy) error
	// Parity is the parity's size, as the head has it and the next root will. Nil is unknown.
	Parity *int64

	store  store.Store
	state  *State
	writer string

	mu         sync.Mutex
	head       Ref
	headSealed []byte
	lineage    lineage
	saved      uint64 // the version in the state

	// A root whose fate is unknown is finished before another is begun, so that
	// a writer never has two roots of one version.
	unsettled Ref
	sealed    []byte
	obsolete  []Ref
}

// NewChain returns the chain at the state's head, unverified: for a new volume.
func NewChain(s store.Store, state *State) *Chain {
	return &Chain{store: s, state: state, writer: rand.Text(), head: state.head.Root, saved: state.head.Root.Version}
}

// Head returns the newest root that counts.
func (c *Chain) Head() Ref {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.head
}

// Claim makes this the volume's one writer, by committing the snapshot that is
// current once more. Any other writer loses its next commit.
func (c *Chain) Claim(ctx context.Context, current Snapshot) error {
	writers := slices.Clone(c.state.head.Writers)
	if len(writers) == maxWriters {
		writers = slices.Delete(writers, 1, 2) // only the first can have written more than a claim
	}
	if err := c.state.save(c.head, append(writers, c.writer)); err != nil {
		return err
	}
	return c.Commit(ctx, current)
}

// Commit makes a snapshot, whose packs the store must have, the current one.
func (c *Chain) Commit(ctx context.Context, snapshot Snapshot) error {
	if err := c.settle(ctx); err != nil {
		return err
	}
	next := root{Format: Format, Version: c.head.Version + 1, Parent: c.head.ID, Writer: c.writer, Snapshot: snapshot}
	next.Lineage, next.Parity = c.lineage.with(next.Version, c.writer).encode(), c.Parity
	id, sealed := SealJSON(c.state.Key, rootPurpose, next)
	if len(sealed) >= maxRootBytes {
		return errors.New("the root object would be too large to read back")
	}
	c.unsettled, c.sealed = Ref{next.Version, id}, sealed
	if c.BeforePut != nil {
		if err := c.BeforePut(c.Copies()); err != nil {
			c.sealed = nil
			return err
		}
	}
	return c.settle(ctx)
}

// settle puts the root and then looks for rivals. Of two writers that do so, at
// least one sees the other, which takes no conditional PUT.
func (c *Chain) settle(ctx context.Context) error {
	if c.sealed == nil {
		return nil
	}
	ours := c.unsettled
	if err := c.store.Put(ctx, ours.Name(), c.sealed); err != nil {
		return err
	}
	refs, err := c.listRoots(ctx, c.head.Version)
	if err != nil {
		return err
	}
	if err := c.rivals(ctx, refs, ours); err != nil {
		// After a tie, this lets either state be opened again. But a rival who is
		// further on may have built on our root.
		if errors.Is(err, ErrFenced) && !slices.ContainsFunc(refs, func(r Ref) bool { return r.Version > ours.Version }) {
			_ = c.store.Delete(ctx, ours.Name()) // if it stays, a winner deletes it
		}
		return err
	}
	if !slices.Contains(refs, ours) {
		return fmt.Errorf("the store does not list %s, which it has just accepted", ours.Name())
	}
	// The head is deleted only after its successor counts, so this is a rollback or a loss.
	if c.head.Version > 0 && !slices.Contains(refs, c.head) {
		_ = c.store.Delete(ctx, ours.Name()) // or the next mount would take it for a crash's
		return c.ExplainLoss(ctx, c.head, &pack.DamageError{Object: c.head.Name(), Cause: pack.Missing})
	}
	if err := c.state.save(ours, []string{c.writer}); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.head, c.headSealed, c.sealed = ours, c.sealed, nil
	c.lineage, c.saved = c.lineage.with(ours.Version, c.writer), ours.Version
	c.obsolete = append(c.obsolete, slices.DeleteFunc(refs, func(r Ref) bool { return r.Version >= ours.Version })...)
	return nil
}

// rivals returns ErrFenced if another writer has a root as new as ours.
func (c *Chain) rivals(ctx context.Context, refs []Ref, ours Ref) error {
	var unreadable []Ref
	for _, ref := range refs {
		if ref == ours || ref.Version < ours.Version {
			continue
		}
		r, found, err := c.readIfAuthentic(ctx, ref)
		switch {
		case err != nil:
			return err
		case !found:
			unreadable = append(unreadable, ref)
		case r.Writer != c.writer:
			return fmt.Errorf("%w: it wrote version %d", ErrFenced, r.Version)
		}
	}
	if len(unreadable) == 0 {
		return nil
	}
	return c.outlived(ctx, unreadable, ours.Version)
}

// outlived fails if a root that could not be read has since left the listing. A
// rival deletes its root once it has a newer one, whereas noise stays.
func (c *Chain) outlived(ctx context.Context, unreadable []Ref, from uint64) error {
	refs, err := c.listRoots(ctx, from)
	if err != nil {
		return err
	}
	for _, ref := range unreadable {
		if !slices.Contains(refs, ref) {
			return fmt.Errorf("%s came and went, so another writer may be at work", ref.Name())
		}
	}
	return nil
}

// Overtaken returns ErrFenced if another writer has moved the volume on.
func (c *Chain) Overtaken(ctx context.Context) error {
	refs, err := c.listRoots(ctx, c.Head().Version+1)
	if err != nil {
		return err
	}
	return c.rivals(ctx, refs, Ref{Version: c.Head().Version + 1})
}

// Intact verifies the store's copy of the newest root.
func (c *Chain) Intact(ctx context.Context) error {
	for {
		head := c.Head()
		if _, err := c.readRoot(ctx, head); err == nil || c.Head() == head {
			return err
		}
	}
}

// TakeObsolete returns the names of the roots that commits have replaced since the last call.
func (c *Chain) TakeObsolete() (names []string) {
	for _, ref := range c.obsolete {
		names = append(names, ref.Name())
	}
	c.obsolete = nil
	return names
}
