package volume

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"

	"github.com/cloakroom/cloakroom/internal/fs/anchor"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/parity"
	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/tree"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

func (v *Volume) openParity() (err error) {
	var expected int64
	if v.chain.Parity != nil {
		expected = *v.chain.Parity
	}
	if v.parity, err = parity.Open(v.state, v.chain.Head(), expected, !v.options.ReadOnly); err != nil || v.options.ReadOnly {
		return err
	}
	v.packs.Stored, v.chain.BeforePut = v.parity.Add, v.parity.SaveRoots
	if status := v.parity.Status(); status.Size > 0 {
		v.chain.Parity = &status.Size
	}
	return nil
}

// WarnOfParity logs it if the volume has parity that cannot be relied on.
func (v *Volume) WarnOfParity() {
	if state := v.parity.Status().State; state != parity.Sound && state != parity.None {
		slog.Warn("the parity cannot be relied on; 'cloakroom fs repair' rebuilds it", "parity", state)
	}
}

// Advise adds what to do about it to an error that means tampering or loss.
func Advise(err error) error {
	if errors.Is(err, integrity.ErrTampered) && !errors.As(err, new(AdvisedError)) {
		return AdvisedError{err}
	}
	return err
}

// AdvisedError is an error from Advise.
type AdvisedError struct{ Cause error }

func (a AdvisedError) Unwrap() error { return a.Cause }
func (a AdvisedError) Error() string {
	return a.Cause.Error() + "; 'cloakroom fs repair' rebuilds what the parity can"
}

// releaseFromParity returns those of the packs that may be deleted now.
func (v *Volume) releaseFromParity(names []string) (free []string, err error) {
	var ids []pack.ID
	for _, name := range names {
		id, _ := pack.ParseName(name)
		if !v.packs.Leaving(id) { // it could join the parity after it has left the store
			ids = append(ids, id)
		}
	}
	kept, err := v.parity.Release(v.ctx, v.store, ids)
	if err != nil {
		return nil, err
	}
	for _, id := range ids {
		damage := kept[id]
		if damage == nil {
			free = append(free, pack.Name(id))
		} else if err := v.Explain(damage); !errors.Is(err, integrity.ErrTampered) {
			return nil, err
		}
		v.noteStuck(id, damage)
	}
	return free, nil
}

// noteStuck raises no alarm: a portal on a copy of this state may have deleted the pack by right.
func (v *Volume) noteStuck(id pack.ID, damage *pack.DamageError) {
	v.mu.Lock()
	known := v.stuck[id]
	if delete(v.stuck, id); damage != nil {
		v.stuck[id] = true
	}
	v.mu.Unlock()
	if damage != nil && !known {
		slog.Warn("a pack that no file needs is damaged, and weakens the parity until 'cloakroom fs repair' is run", "object", damage.Object)
	}
}

// Coverage is what an audit needs to know.
type Coverage struct {
	// Packs are those whose loss counts: all that the snapshot uses and, if the
	// parity is sound, its other members, which are about to be deleted.
	Packs []parity.Member
	// Reach is how many lost slices can be rebuilt, but for a chance of Failure.
	Reach   int64
	Failure float64
	Parity  parity.Status
}

// Coverage verifies the parity's file, and says what it protects.
func (c *Committed) Coverage(ctx context.Context) (cover Coverage, err error) {
	v := c.volume
	take(v.deleting)() // deletions that began before Retain
	if err := v.parity.Verify(); err != nil {
		return cover, err
	}
	members := v.parity.Members()
	if cover.Parity = v.parity.Status(); cover.Parity.State == parity.Sound {
		cover.Packs, cover.Reach, cover.Failure = members, parity.Reach(cover.Parity.Size), parity.Failure(cover.Parity.Size)
		return cover, nil
	}
	cover.Packs, err = packsOf(ctx, c.Reader, c.Snapshot)
	return cover, err
}

var errPastTable = errors.New("past the pack table")

// packsOf reads a snapshot's pack table.
func packsOf(ctx context.Context, reader tree.Reader, s anchor.Snapshot) (members []parity.Member, err error) {
	table, end := maps.Clone(s.Carry), rows.End(0, rows.KindPack)
	err = tree.Walk(reader, s.RootNode(), tree.Visitor{
		Node: func(pack.Span) {},
		Row: func(key, value string) error {
			if key >= end {
				return errPastTable
			}
			if _, kind, _ := rows.Split(key); kind == rows.KindPack {
				id, row := rows.PackID(key), DecodeUsage(value)
				if carried := table[id]; row.Live+carried.Live > 0 {
					members = append(members, parity.Member{ID: id, Slices: max(row.Slices, carried.Slices)})
				}
				delete(table, id)
			}
			return ctx.Err()
		},
		Unreadable: func(from, _ string, err error) error {
			if from >= end {
				return errPastTable
			}
			return err
		},
	})
	if err != nil && !errors.Is(err, errPastTable) {
		return nil, err
	}
	for id, usage := range table { // one without live bytes may be about to gain them
		members = append(members, parity.Member{ID: id, Slices: usage.Slices})
	}
	return slices.DeleteFunc(members, func(m parity.Member) bool { return m.Slices == 0 }), nil
}
