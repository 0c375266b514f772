package volume

import (
	"bytes"
	"errors"

	"github.com/cloakroom/cloakroom/internal/fs/anchor"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/parity"
	"github.com/cloakroom/cloakroom/internal/fs/store"
)

// replay goes on where the journal's writer stopped. It does not wait for the
// uploads, so that a volume whose store is full can be mounted and emptied.
func (v *Volume) replay(snapshot anchor.Snapshot, packs map[pack.ID][]byte) error {
	var uploaded []parity.Member
	for id, usage := range snapshot.Carry {
		if usage.Live > 0 && len(packs[id]) < int(usage.Slices)*pack.SliceSize {
			uploaded = append(uploaded, parity.Member{ID: id, Slices: usage.Slices})
		}
	}
	if err := v.parity.Require(uploaded); err != nil {
		return err
	}
	for id, sealed := range packs {
		if err := v.resend(id, sealed); err != nil {
			return err
		}
	}
	if err := errors.Join(v.journal.DropTail(), v.startAt(snapshot)); err != nil {
		return err
	}
	v.journaled.Store(v.changes.Add(1))
	for id, sealed := range packs {
		stray := deadPack{id: id, size: int64(len(sealed))}
		if err := v.ifStray(id, func() { v.dead = append(v.dead, stray) }); err != nil {
			return err
		}
	}
	return nil
}

// resend uploads the start of a pack that the journal has, unless the store has
// those very bytes: the journal is about to go, and may be their only good copy.
func (v *Volume) resend(id pack.ID, start []byte) error {
	name, theirs := pack.Name(id), make([]byte, len(start))
	n, err := v.store.Get(v.ctx, name, 0, theirs)
	var end []byte
	switch {
	case errors.Is(err, store.ErrMissing):
	case err != nil:
		return err
	case bytes.Equal(theirs[:n], start):
		v.parity.Add(id, start) // if the snapshot needs more, the parity had that before the journal
		return nil
	default:
		v.Alarm("(restored from the journal)", &pack.DamageError{Object: name, Cause: pack.Changed})
		// The store may have got the whole pack, of which the snapshot may need the end.
		end = make([]byte, pack.MaxSlices*pack.SliceSize-len(start))
		if n, err = v.store.Get(v.ctx, name, int64(len(start)), end); err != nil {
			return err
		}
		end = end[:n-n%pack.SliceSize]
	}
	v.packs.Adopt(id, start, end)
	return nil
}
