// Package gc wins back the space of packs that are partly in use, by writing
// what is live anew. Those are ordinary changes, so a crash can do them no harm,
// and the volume deletes a pack after the commit that leaves it unused.
package gc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cloakroom/cloakroom/internal/fs/anchor"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/fs/tree"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

const (
	// A pack is rewritten if less than this share of it is live.
	thorough, thrifty = 0.9, 0.6
	// minSmall is how many small packs are worth merging.
	minSmall   = 16
	maxVictims = 100_000
	maxRounds  = 64
	// The background starts when a third of the store, and this much, is garbage.
	minGarbage = 32 << 20
	sweepEvery = 24 * time.Hour
	// retryAfter is how many commit intervals pass before a sweep that failed is run again,
	// or a collection that found the store refusing to delete packs.
	retryAfter = 120
)

var errNoDeletions = errors.New("no deletion of a pack succeeds, so collecting would only add objects")

// Run collects all that is worth it. It returns the first damage that it had to pass over,
// or else why some object could not be deleted.
func Run(ctx context.Context, f *vfs.FS) error {
	v := f.Volume
	if err := f.Reap(ctx); err != nil {
		return err
	}
	if err := v.Sweep(ctx); err != nil {
		return err
	}
	_ = v.EmptyTrash() // it makes room, and what it cannot delete is tried again below
	tryAll := func() error { return v.TryAllTrash(ctx) }
	if err := compact(ctx, f, thorough, tryAll); err != nil {
		return err
	}
	v.Note(volume.Collecting, nil) // whatever failed in the background has now been done
	refusal := v.EmptyTrash()
	for round := 0; v.WantsSweep() && round < maxRounds; round++ {
		if err := v.Sweep(ctx); err != nil {
			return err
		}
		refusal = tryAll()
	}
	return refusal
}

// Background collects now and then, until ctx ends.
func Background(ctx context.Context, f *vfs.FS) {
	every := f.Volume.Options().CommitEvery
	nextSweep := time.Now().Add(6 * every)
	var sweepErr error
	var restUntil time.Time
	var stubborn int64 // garbage that the last run could not get
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(2 * every):
		}
		s := f.Volume.Status()
		garbage := s.Stored - s.Live
		stubborn = min(stubborn, garbage)
		switch {
		case f.Volume.Health() != nil:
		case time.Now().After(nextSweep), sweepErr == nil && f.Volume.WantsSweep():
			sweepErr = f.Volume.Sweep(ctx)
			note(ctx, f, sweepErr)
			nextSweep = time.Now().Add(sweepEvery)
			if sweepErr != nil {
				nextSweep = time.Now().Add(retryAfter * every)
			}
		case s.Failing[volume.Deleting] != "" && time.Now().Before(restUntil):
		case garbage-stubborn > max(minGarbage, s.Stored/3), garbage-stubborn > 1<<20 && !f.Volume.HasRoom(0):
			err := compact(ctx, f, thrifty, f.Volume.EmptyTrash)
			if errors.Is(err, errNoDeletions) { // the task of deleting already shows as failing
				restUntil = time.Now().Add(retryAfter * every)
				continue
			}
			note(ctx, f, err)
			if err == nil || errors.Is(err, integrity.ErrTampered) {
				s = f.Volume.Status()
				stubborn = s.Stored - s.Live
			}
		}
	}
}

func note(ctx context.Context, f *vfs.FS, err error) {
	if ctx.Err() == nil {
		f.Volume.Note(volume.Collecting, err)
	}
}

func compact(ctx context.Context, f *vfs.FS, liveShare float64, emptyTrash func() error) error {
	m := &mover{fs: f}
	for more, round := true, 0; more && round < maxRounds; round++ {
		var err error
		if err = settle(f.Volume, emptyTrash); err != nil {
			return err
		}
		if m.victims, more, err = choose(f.Volume, liveShare); err != nil {
			return err
		}
		if len(m.victims) == 0 {
			break
		}
		if err := m.moveAll(ctx); err != nil {
			return err
		}
	}
	if err := settle(f.Volume, emptyTrash); err != nil {
		return err
	}
	if err := f.Volume.Replenish(); !errors.Is(err, store.ErrFull) {
		return cmp.Or(err, m.damage)
	}
	return m.damage
}

// settle commits twice, as the pack table learns of a commit's own nodes in the next.
// Those commits leave new roots to delete, which tells a store that refuses all deletions
// from one that refuses a few. The former is a reason to stop, and so is one that deletes
// only roots, as packs hold the space.
func settle(v *volume.Volume, emptyTrash func() error) error {
	deletions := v.Deletions()
	for range 2 {
		if err := v.Update(func(*tree.Tx) error { return nil }); err != nil {
			return err
		}
		if err := v.Commit(); err != nil {
			return err
		}
	}
	if err := emptyTrash(); err != nil && (v.Deletions() == deletions || v.RefusesPacks()) {
		return fmt.Errorf("%w: %w", errNoDeletions, err)
	}
	return nil
}

type candidate struct {
	id pack.ID
	anchor.Usage
}

func (c candidate) share() float64 { return float64(c.Live) / (float64(c.Slices) * pack.Payload) }

// choose returns packs to empty, the emptiest first and no more than the store
// has room to rewrite, and whether it left some for another round.
func choose(v *volume.Volume, liveShare float64) (victims map[pack.ID]bool, more bool, err error) {
	var sparse, small []candidate
	for from, done := rows.Key(0, rows.KindPack, ""), false; !done && len(sparse)+len(small) < maxVictims; {
		var page []candidate
		if err := v.View(func(tx *tree.Tx) error {
			page = nil
			tx.Scan(from, rows.End(0, rows.KindPack), func(key, value string) bool {
				page = append(page, candidate{rows.PackID(key), volume.DecodeUsage(value)})
				return len(page) < 1024
			})
			return nil
		}); err != nil {
			return nil, false, err
		}
		for _, c := range page {
			if from = rows.PackKey(c.id) + "\x00"; c.share() < liveShare {
				sparse = append(sparse, c)
			} else if int(c.Slices) < v.Options().PackSlices/16 {
				small = append(small, c)
			}
		}
		done = len(page) == 0
	}
	more = len(sparse)+len(small) >= maxVictims
	if len(small) >= minSmall {
		sparse = append(sparse, small...)
	}
	var gain int64
	for _, c := range sparse {
		gain += int64(c.Slices)*pack.SliceSize - c.Live
	}
	if gain < int64(v.Options().PackSlices)*pack.SliceSize/32 && len(small) < minSmall {
		return nil, false, nil // the commits would cost more
	}
	slices.SortFunc(sparse, func(a, b candidate) int { return cmp.Compare(a.share(), b.share()) })
	budget := budget(v)
	victims = map[pack.ID]bool{}
	for _, c := range sparse {
		if budget -= c.Live; budget < 0 {
			return victims, true, nil
		}
		victims[c.id] = true
	}
	return victims, more, nil
}

// budget is how much a round may write. In a full store that comes out of the reserve.
func budget(v *volume.Volume) int64 {
	least := int64(v.Options().Reserve / 4)
	if !v.HasRoom(0) {
		return least
	} else if space, known := v.Store().Space(); known {
		return max(space.Free/2, least)
	}
	return 1 << 62
}
