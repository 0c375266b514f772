package anchor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/integrity"
	"github.com/cloakroom/cloakroom/internal/statedir"
)

// Rescue is a state folder that is being rebuilt from a key and a store.
type Rescue struct {
	*State
	found root
	ref   Ref
	// keyUnproven means that the folder has a head, but no key to compare the given one with.
	keyUnproven bool
	// Current means that the folder knew the store's newest root all along.
	Current bool
	// Unreadable names an object that claims to be a newer root, if there is one.
	Unreadable string
}

// BeginRescue locks a folder, which may be new or out of date. The key comes from
// keyFile, a copy of the volume's first file, or else from the folder. A location
// overrides the one that is noted there.
func BeginRescue(path, keyFile, location string) (*Rescue, error) {
	given := &State{}
	if keyFile != "" {
		file, err := os.Open(keyFile)
		if err == nil {
			err = given.decodeVolume(file)
		}
		if err != nil {
			return nil, fmt.Errorf("cannot take the key from %s, which should be a copy of volume.state: %w", keyFile, err)
		}
	} else if _, err := os.Stat(path); err != nil { // statedir would create it
		return nil, errNoKey(path)
	}
	dir, err := statedir.Open(path)
	if err != nil {
		return nil, err
	}
	s := &State{Dir: dir}
	r := &Rescue{State: s}
	switch err = s.readVolume(); {
	case err == nil && keyFile != "" && s.Key != given.Key:
		err = fmt.Errorf("%s holds the key of another volume; choose another folder", path)
	case err == nil:
		_ = s.readHead() // without one, the folder has nothing to hold the store to
	case !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, statedir.ErrUnfinished):
		err = fmt.Errorf("%w; recover into a new folder, with --key", err)
	case keyFile == "":
		err = errNoKey(path)
	default:
		s.Key, s.Location, err = given.Key, given.Location, nil
		r.keyUnproven = s.readHeadWithoutKey() // a head that is still there holds the store to its version
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	s.Location = cmp.Or(location, s.Location)
	return r, nil
}

func errNoKey(path string) error {
	return fmt.Errorf("%s holds no key; name your copy of volume.state with --key", path)
}

// Find picks the store's newest root, and holds it to all that is known: the
// receipt, unless that is zero, and the folder's own head. It writes nothing.
func (r *Rescue) Find(ctx context.Context, s store.Store, receipt Receipt) error {
	err := r.find(ctx, s, receipt)
	if r.keyUnproven && errors.Is(err, integrity.ErrTampered) {
		return fmt.Errorf("%w; or the key is another volume's, which this folder cannot tell without its volume.state", err)
	}
	return err
}

func (r *Rescue) find(ctx context.Context, s store.Store, receipt Receipt) error {
	if receipt != (Receipt{}) && receipt != newReceipt(r.Key, receipt.Version, receipt.writer) {
		return errors.New("the receipt is mistyped, or is that of another volume")
	}
	if r.Knows() {
		c, _, err := Load(ctx, s, r.State)
		if err == nil && receipt.Version <= c.head.Version {
			r.Current, r.ref = true, c.head
			return r.check(receipt, c.head.Version, c.lineage)
		} else if err != nil && !errors.Is(err, ErrFenced) {
			return err
		}
	}
	newest, err := r.newest(ctx, NewChain(s, r.State))
	if err != nil {
		return err
	}
	var receipts []string
	for ref, candidate := range newest {
		if err = cmp.Or(r.check(receipt, ref.Version, candidate.lineage()), r.follows(candidate)); err == nil {
			r.ref, r.found = ref, candidate
			receipts = append(receipts, newReceipt(r.Key, ref.Version, markOf(candidate.Writer)).String())
		}
	}
	if len(receipts) > 1 {
		slices.Sort(receipts)
		return fmt.Errorf("two writers left a root of version %d each; choose with --receipt %s", r.ref.Version, strings.Join(receipts, " or "))
	} else if len(receipts) == 0 {
		return err
	}
	return nil
}

func (*Rescue) check(receipt Receipt, version uint64, l lineage) error {
	if receipt == (Receipt{}) {
		return nil
	}
	return receipt.admits(version, l)
}

// follows refuses a root that is known not to descend from the folder's head.
func (r *Rescue) follows(candidate root) error {
	writer, known := candidate.lineage().writerOf(r.head.Root.Version)
	if r.Knows() && (candidate.Version < r.head.Root.Version || known && !slices.ContainsFunc(r.head.Writers, func(w string) bool { return markOf(w) == writer })) {
		return fmt.Errorf("%w: the store shows another history: its version %d does not descend from this state folder's version %d",
			integrity.ErrTampered, candidate.Version, r.head.Root.Version)
	}
	return nil
}

// newest returns the authentic roots of the highest version, of which there is at least one.
func (r *Rescue) newest(ctx context.Context, c *Chain) (map[Ref]root, error) {
	refs, err := c.listRoots(ctx, 0)
	if err != nil {
		return nil, err
	}
	for rest := refs; len(rest) > 0; {
		count := 1
		for count < len(rest) && rest[count].Version == rest[0].Version {
			count++
		}
		roots := map[Ref]root{}
		for _, ref := range rest[:count] {
			candidate, found, err := c.readIfAuthentic(ctx, ref)
			if err != nil {
				return nil, err
			} else if found {
				roots[ref] = candidate
			}
		}
		if len(roots) > 0 {
			return roots, nil
		}
		if now, err := c.listRoots(ctx, rest[0].Version); err != nil {
			return nil, err
		} else if !slices.Contains(now, rest[0]) { // a running portal has replaced it
			return nil, ErrFenced
		}
		r.Unreadable, rest = refs[0].Name(), rest[count:]
	}
	return nil, fmt.Errorf("%w: %s has no root that this key opens: it has lost them, or is another volume's store", integrity.ErrTampered, r.Location)
}

// Knows tells whether the folder has a head of its own.
func (r *Rescue) Knows() bool { return r.head.Saves > 0 }

// Version is that of the root that was found.
func (r *Rescue) Version() uint64 { return r.ref.Version }

// Adopt makes the folder vouch for the root that was found.
func (r *Rescue) Adopt() (err error) {
	if r.Current {
		// It may be the head's child, which the store must not be able to take back now.
		if err := r.save(r.ref, r.head.Writers); err != nil {
			return err
		}
		return r.Publish()
	}
	if !r.Knows() {
		if r.file != nil {
			_ = r.file.Close() // it is being replaced
		}
		if err := r.blankHead(); err != nil {
			return err
		}
	}
	if err := r.save(r.ref, []string{r.found.Writer}); err != nil {
		return err
	}
	return r.Publish()
}
