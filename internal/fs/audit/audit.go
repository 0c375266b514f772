package audit

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"iter"
	"path/filepath"
	"sync"
	"time"

	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/parity"
	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
	"github.com/cloakroom/cloakroom/internal/integrity"
	"github.com/cloakroom/cloakroom/internal/seal"
)

// Auditor audits one volume, and remembers how that went. Goroutines may share it.
type Auditor struct {
	volume   *volume.Volume
	location string

	mu      sync.Mutex
	history History
	counts  map[Result]uint64
}

// New reads the history from the volume's state folder.
func New(v *volume.Volume) *Auditor {
	return &Auditor{volume: v, location: v.Status().Store, history: loadHistory(v.StateDir()), counts: map[Result]uint64{}}
}

// Run audits the volume as of now. The error is nil only if it has passed.
func (a *Auditor) Run(ctx context.Context, confidence float64, progress Progress) (Report, error) {
	if err := CheckConfidence(confidence); err != nil {
		return Failed(err), err
	}
	began := time.Now()
	report := Report{Result: Passed, Began: began.UTC(), Damage: []Damage{}}
	err := volume.Advise(a.examine(ctx, confidence, &report, progress))
	if report.Seconds = time.Since(began).Seconds(); err != nil {
		report.fail(err)
	}
	if report.Result != Unknown || ctx.Err() == nil { // an interruption says nothing of the store
		a.record(report)
	}
	return report, err
}

// uncache has the machine forget what it holds of an object.
func (a *Auditor) uncache(name string) {
	if filepath.IsAbs(a.location) {
		store.Folder(a.location).Uncache(name)
	}
}

func (a *Auditor) examine(ctx context.Context, confidence float64, report *Report, progress Progress) error {
	// Retain reads the root, and keeps gc from deleting what is about to be sampled.
	a.uncache(a.volume.RootName())
	snapshot, err := a.volume.Retain(ctx)
	if err != nil {
		return err
	}
	defer snapshot.Release()
	cover, err := snapshot.Coverage(ctx)
	if err != nil {
		return a.volume.Explain(err)
	}
	return a.verify(ctx, snapshot.Key, cover, confidence, report, progress)
}

func (a *Auditor) verify(ctx context.Context, key seal.Key, cover volume.Coverage, confidence float64, report *Report, progress Progress) error {
	var slices int64
	for _, m := range cover.Packs {
		slices += int64(m.Slices)
	}
	p := newPlan(slices, cover.Reach, cover.Failure, confidence)
	report.Bytes, report.Tolerated, report.Parity, report.Probability = slices*pack.SliceSize, p.tolerated*pack.SliceSize, cover.Parity, 1
	var seed [32]byte
	_, _ = rand.Read(seed[:]) // never fails: it ends the process instead
	sample := p.sample(cover.Packs, seed)
	if p.chance < 1 {
		report.Probability, sample = confidence, withSuspects(sample, a.History().Suspects, cover.Packs)
	}
	r := &reader{store: a.volume.Store(), key: key, uncache: a.uncache, report: report}
	unfinished := r.readAll(ctx, sample, progress)
	return a.judge(report, unfinished)
}

// withSuspects adds the slices that were bad the last time. A new sample may well
// miss them, and must not end an alarm by luck.
func withSuspects(sample iter.Seq[run], suspects []Damage, packs []parity.Member) iter.Seq[run] {
	bad := map[pack.ID]uint32{}
	for _, d := range suspects {
		if id, ok := pack.ParseName(d.Object); ok {
			bad[id] = d.Slice
		}
	}
	return func(yield func(run) bool) {
		for _, m := range packs {
			if slice, suspect := bad[m.ID]; suspect && slice < m.Slices && !yield(run{m.ID, slice, 1}) {
				return
			}
		}
		sample(yield)
	}
}

// judge lets damage count even if the audit could not be finished.
func (a *Auditor) judge(report *Report, unfinished error) error {
	if len(report.Damage) == 0 {
		return unfinished
	}
	first := report.Damage[0]
	err := a.volume.Explain(&pack.DamageError{Object: first.Object, Cause: first.Cause})
	if !errors.Is(err, integrity.ErrTampered) { // another writer has deleted it by right
		report.Damage, report.BadSlices = []Damage{}, 0
	} else if unfinished != nil {
		err = fmt.Errorf("%w (and the audit was not finished: %w)", err, unfinished)
	}
	return err
}
