package repair

import (
	"context"
	"errors"
	"fmt"

	"github.com/cloakroom/cloakroom/internal/fs/anchor"
	"github.com/cloakroom/cloakroom/internal/fs/parity"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
)

// takeoverTries bounds the race with an old portal that is still committing.
const takeoverTries = 5

// Recovery is what Recover did.
type Recovery struct {
	volume.Recovered
	Report
}

// Recover rebuilds a state folder and its parity, and takes the volume over from
// any portal that still runs on it. The result is nil if it did not get that far.
func Recover(ctx context.Context, statePath string, from volume.Source, vo volume.Options, o Options) (*Recovery, error) {
	var found volume.Recovered
	var setAside string
	var f *vfs.FS
	err := anchor.ErrFenced
	for try := 0; try < takeoverTries && errors.Is(err, anchor.ErrFenced); try++ {
		if found, err = volume.Recover(ctx, statePath, from, vo); err == nil {
			f, err = vfs.Open(ctx, statePath, vo)
		}
		if found.SetAside != "" {
			setAside = found.SetAside
		}
	}
	if errors.Is(err, anchor.ErrFenced) {
		return nil, fmt.Errorf("%w, and is still at it; stop that portal and recover again", anchor.ErrFenced)
	} else if err != nil {
		return nil, err
	}
	if o.Resize == nil && f.Volume.ParityUnknown() {
		o.Resize = new(int64(parity.DefaultSize))
	}
	found.SetAside = setAside
	report, err := Run(ctx, f, o) // parity that is out of date may still be of use
	return &Recovery{found, report}, errors.Join(err, f.Close())
}
