// Package repair puts back what a store has lost, renews the parity, and rebuilds a
// state folder. Each step can be cut short and run again.
package repair

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/cloakroom/cloakroom/internal/fs/check"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/parity"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

// maxListed bounds a report.
const maxListed = 10_000

// Report is what a repair did, and what is still wrong.
type Report struct {
	// Repaired lists the first of the Objects that were written, in which that many Bytes were rebuilt.
	Repaired []string `json:"repaired"`
	Objects  int      `json:"repaired_objects"`
	Bytes    int64    `json:"repaired_bytes"`
	// Damage is what is left, as a check would list it.
	Damage   []check.Damage `json:"damage"`
	Unlisted int            `json:"unlisted"`
	// Renewed tells that the parity was made anew from the store.
	Renewed bool          `json:"parity_renewed"`
	Parity  parity.Status `json:"parity,omitzero"`
}

func newReport(m parity.Mended) Report {
	slices.Sort(m.Objects)
	return Report{
		Repaired: append([]string{}, m.Objects[:min(len(m.Objects), maxListed)]...), Objects: len(m.Objects),
		Bytes: m.Slices * pack.SliceSize, Damage: []check.Damage{},
	}
}

// Options are those of one run.
type Options struct {
	// Resize is the size that the parity is to have. Nil leaves it as it is.
	Resize   *int64
	Progress check.Progress
}

// Run repairs a volume that is in use.
func Run(ctx context.Context, f *vfs.FS, o Options) (Report, error) {
	r, err := f.Volume.BeginRepair()
	if err != nil {
		return Report{}, err
	}
	defer r.Done()
	mended, err := r.Mend(ctx, o.Progress)
	if err != nil {
		return newReport(mended), err
	}
	return finish(ctx, f, r, mended, o)
}

// Closed repairs a volume that is not in use, and may be too damaged to open.
func Closed(ctx context.Context, statePath string, vo volume.Options, o Options) (Report, error) {
	mended, err := volume.Mend(ctx, statePath, vo, o.Progress)
	if err != nil {
		return newReport(mended), err
	}
	f, err := vfs.Open(ctx, statePath, vo)
	if advised, ok := errors.AsType[volume.AdvisedError](err); ok {
		report := newReport(mended)
		report.Damage = append(report.Damage, damageAtTop(err))
		return report, fmt.Errorf("%w. That is more than the parity can rebuild. Put the store's objects back and repair again. "+
			"If the store has an older version, you can also 'cloakroom fs recover' that into a second state folder, "+
			"or move its root out of the store and repair again, for what is left of the newer one", advised.Cause)
	} else if err != nil {
		return newReport(mended), err
	}
	var report Report
	r, err := f.Volume.BeginRepair()
	if err == nil {
		report, err = finish(ctx, f, r, mended, o)
		r.Done()
	}
	return report, errors.Join(err, f.Close())
}

func damageAtTop(err error) check.Damage {
	if damage, ok := errors.AsType[*pack.DamageError](err); ok {
		return check.Damage{Path: "/", Object: damage.Object, Cause: damage.Cause}
	}
	return check.Damage{Path: "/", Object: "roots", Cause: "was rolled back"}
}

// finish sees to the parity, and names what is still damaged.
func finish(ctx context.Context, f *vfs.FS, r volume.Repairer, mended parity.Mended, o Options) (report Report, err error) {
	report = newReport(mended)
	defer func() { report.Parity = f.Volume.Status().Parity }()
	err = r.Verify(ctx)
	if errors.Is(err, integrity.ErrTampered) { // without the pack table, no parity can be made
		err = cmp.Or(report.survey(ctx, f, o), err)
		return report, err
	} else if err != nil {
		return report, err
	}
	old := f.Volume.Status().Parity
	size := old.Size
	if o.Resize != nil {
		size = *o.Resize
	} else if size == 0 && old.State != parity.None {
		size = parity.DefaultSize
	}
	whole := mended.Exact && old.State == parity.Sound
	switch {
	case size == 0:
		if o.Resize != nil {
			err = r.Drop()
		}
		if err == nil && !whole {
			err = report.survey(ctx, f, o)
		}
		return report, err
	case whole && size == old.Size:
		return report, nil
	}
	err = report.renew(ctx, f, r, size, mended, o)
	return report, err
}

// renew keeps old parity for as long as files are damaged: should some of the lost
// objects turn up, it may yet rebuild the others.
func (report *Report) renew(ctx context.Context, f *vfs.FS, r volume.Repairer, size int64, mended parity.Mended, o Options) error {
	omitted, err := r.Build(ctx, size, o.Progress)
	if err != nil {
		return err
	}
	var damage error
	if omitted > 0 {
		if damage = report.survey(ctx, f, o); damage != nil && !errors.Is(damage, integrity.ErrTampered) {
			return damage
		}
		if mended.Tried && slices.ContainsFunc(report.Damage, func(d check.Damage) bool { return d.Path != "" }) {
			return fmt.Errorf("%w; the parity was left as it is. Restore or delete those files and repair again, or give the parity up with --parity 0", damage)
		}
	}
	err = r.Install()
	report.Renewed = err == nil
	return cmp.Or(err, damage)
}

func (report *Report) survey(ctx context.Context, f *vfs.FS, o Options) error {
	found, err := check.Run(ctx, f, o.Progress)
	report.Damage, report.Unlisted = append(report.Damage, found.Damage...), found.Unlisted
	if len(found.Damage) > 0 {
		return errors.Join(fmt.Errorf("%w: the volume has damage that cannot be rebuilt", integrity.ErrTampered), err)
	}
	return err
}
