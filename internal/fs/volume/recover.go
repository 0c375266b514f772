package volume

import (
	"context"
	"errors"

	"github.com/cloakroom/cloakroom/internal/fs/anchor"
	"github.com/cloakroom/cloakroom/internal/fs/journal"
)

// Source is what a state folder is rebuilt from. Each part may be zero.
type Source struct {
	// KeyFile is a copy of volume.state, and Location overrides the store named there.
	KeyFile, Location string
	Receipt           anchor.Receipt
}

// Recovered is what Recover found.
type Recovered struct {
	Version uint64 `json:"version"`
	// Proven is the version of the receipt that the store was held to, or zero.
	Proven uint64 `json:"proven_version"`
	// SetAside is a file in the state folder with journaled changes that were not applied.
	SetAside string `json:"journal_set_aside,omitempty"`
	// Unreadable is an object that claims to be a newer root.
	Unreadable string `json:"unreadable_root,omitempty"`
}

// Recover makes a state folder vouch for the store's newest root. It never takes a
// folder back to an older root or over to a fork, and does not write to the store.
func Recover(ctx context.Context, statePath string, from Source, o Options) (result Recovered, err error) {
	rescue, err := anchor.BeginRescue(statePath, from.KeyFile, from.Location)
	if err != nil {
		return result, err
	}
	defer func() { err = errors.Join(err, rescue.Close()) }()
	s, err := o.withDefaults().OpenStore(rescue.Location)
	if err != nil {
		return result, err
	}
	if err := rescue.Find(ctx, s, from.Receipt); err != nil {
		if rescue.Knows() {
			err = Advise(err)
		}
		return result, err
	}
	result = Recovered{Version: rescue.Version(), Proven: from.Receipt.Version, Unreadable: rescue.Unreadable}
	if !rescue.Current || !journal.Exists(rescue.State) {
		if result.SetAside, err = journal.SetAside(rescue.State); err != nil {
			return result, err
		}
	}
	return result, rescue.Adopt()
}

// ParityUnknown tells whether the volume is from before parity, or has been written
// by such a program, so that nothing says what size it should have.
func (v *Volume) ParityUnknown() bool {
	defer take(v.committing)()
	return v.chain.Parity == nil
}
