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

// A volume usually has one or two roots in the store. But each commit adds one, so a
// store that has refused or missed deletions may hold any number. Commits therefore
// list only the roots from the head on, and no listing is held in memory whole.

const (
	// keptRoots is how many of the newest roots a listing returns at most.
	keptRoots = 10_000
	// maxStrangers is how many more objects a listing may have than the volume has had
	// commits. It keeps a store from holding us with a listing that never ends.
	maxStrangers = 10_000
)

// listRoots returns the roots of a version and later, the newest first. They are not verified.
func (c *Chain) listRoots(ctx context.Context, from uint64) (refs []Ref, err error) {
	listed, commits := uint64(0), c.Head().Version
	before := fmt.Sprintf("%s/%016x", store.RootFolder, from)
	err = c.store.List(ctx, store.RootFolder, before, func(o store.Object) error {
		if ref, ok := parseRef(o.Name); ok && ref.Version >= from {
			refs = append(refs, ref)
		}
		listed++
		if listed%keptRoots != 0 {
			return nil
		}
		refs = newestOf(refs)
		if listed <= commits+maxStrangers {
			return nil
		}
		// Our head may be out of date, or we may have none. A true root tells of more commits.
		newest, _, err := c.firstAuthentic(ctx, refs)
		if err != nil {
			return err
		}
		commits = max(commits, newest.Version)
		return checkListed(listed, commits)
	})
	return newestOf(refs), err
}

func checkListed(listed, commits uint64) error {
	if listed > commits+maxStrangers {
		return fmt.Errorf("the store lists more than %d objects in %s that this volume cannot have written; move them away", maxStrangers, store.RootFolder)
	}
	return nil
}

func newestOf(refs []Ref) []Ref {
	slices.SortFunc(refs, func(a, b Ref) int { return cmp.Compare(b.Version, a.Version) })
	return refs[:min(len(refs), keptRoots)]
}

// firstAuthentic returns the first of the roots that passes its check, if any does.
func (c *Chain) firstAuthentic(ctx context.Context, refs []Ref) (first Ref, found bool, err error) {
	for _, ref := range refs {
		if _, found, err := c.readIfAuthentic(ctx, ref); found || err != nil {
			return ref, found, err
		}
	}
	return Ref{}, false, nil
}

// readIfAuthentic takes an object that fails its check for nobody's root, and not for
// tampering: anyone with access to the store can add objects.
func (c *Chain) readIfAuthentic(ctx context.Context, ref Ref) (r root, found bool, err error) {
	r, err = c.readRoot(ctx, ref)
	if errors.Is(err, integrity.ErrTampered) {
		return root{}, false, nil
	}
	return r, err == nil, err
}

// newestUpTo returns the newest authentic root that is no newer than a version.
func (c *Chain) newestUpTo(ctx context.Context, version uint64) (newest Ref, found bool, err error) {
	refs, err := c.listRoots(ctx, 0)
	if err != nil {
		return Ref{}, false, err
	}
	return c.firstAuthentic(ctx, slices.DeleteFunc(refs, func(r Ref) bool { return r.Version > version }))
}

// OldRoots visits the names of the roots from before the head. They may be deleted only
// while the head is Intact, as one of them may otherwise be all that is left of the volume.
func (c *Chain) OldRoots(ctx context.Context, visit func(name string)) error {
	listed, head := uint64(0), c.Head()
	return c.store.List(ctx, store.RootFolder, "", func(o store.Object) error {
		if ref, ok := parseRef(o.Name); ok && ref.Version < head.Version {
			visit(o.Name)
		}
		listed++
		return checkListed(listed, c.Head().Version)
	})
}
