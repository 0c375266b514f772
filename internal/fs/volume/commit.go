package volume

import (
	"errors"
	"time"

	"github.com/cloakroom/cloakroom/internal/fs/anchor"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

// watchEvery is how many idle commit intervals pass between looks at the root.
const watchEvery = 6

func take(turn chan struct{}) (release func()) {
	turn <- struct{}{}
	return func() { <-turn }
}

// Sync returns once all changes so far would survive a crash.
func (v *Volume) Sync() error {
	if !v.options.LocalSync {
		return v.Commit()
	}
	wanted := v.changes.Load()
	defer take(v.journaling)()
	if max(v.stored.Load(), v.journaled.Load()) >= wanted {
		return nil
	}
	if v.journal.Size() < v.options.JournalLimit {
		err := v.appendToJournal()
		v.Note(Journaling, err)
		if err == nil {
			return nil
		}
	}
	if err := v.commitUpTo(v.changes.Load()); err != nil {
		return err
	}
	v.trimJournal()
	return nil
}

func (v *Volume) journalChanges() error {
	defer take(v.journaling)()
	return v.appendToJournal()
}

func (v *Volume) appendToJournal() error {
	var snapshot anchor.Snapshot
	var pieces []pack.Piece
	var changes uint64
	// The pieces are taken under the lock, before a commit can discard one.
	err := v.snapshot(false, func() {
		snapshot, pieces, changes = v.current, v.packs.Unsent(v.journal.Known), v.changes.Load()
	})
	if err == nil {
		err = v.parity.Save() // for the packs that the store has, and the journal therefore lacks
	}
	if err == nil {
		err = v.journal.Append(pieces, snapshot)
	}
	if err == nil {
		v.journaled.Store(changes)
	}
	return err
}

// trimJournal needs the turn for journaling.
func (v *Volume) trimJournal() {
	if v.journal.Size() > 0 && v.stored.Load() >= v.journaled.Load() {
		v.Note(Journaling, v.journal.Reset()) // what stays holds nothing that the store lacks
	}
}

// Commit returns once the store has all changes so far. Callers who wait
// together share one commit, and its failure.
func (v *Volume) Commit() error {
	if v.options.ReadOnly {
		return nil // and the journal, which was not replayed, must stay
	}
	err := v.commitUpTo(v.changes.Load())
	select {
	case v.journaling <- struct{}{}:
		v.trimJournal()
		<-v.journaling
	default: // a later commit will
	}
	return err
}

func (v *Volume) commitUpTo(wanted uint64) error {
	if v.stored.Load() >= wanted {
		return nil
	}
	v.mu.Lock()
	arrived := v.attempts
	v.mu.Unlock()
	defer take(v.committing)()
	if v.stored.Load() >= wanted {
		return nil
	}
	v.mu.Lock()
	if failure := v.failure; failure != nil && v.failedAt > arrived {
		v.mu.Unlock()
		return failure
	}
	v.attempts++
	v.mu.Unlock()

	err := v.commit()
	v.noteFence(err)
	v.Note(Committing, err)
	if err == nil {
		v.Note(Watching, nil) // a commit looks for other writers too
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	v.failure, v.failedAt = err, v.attempts
	return err
}

func (v *Volume) commit() error {
	var snapshot anchor.Snapshot
	var changes uint64
	err := v.snapshot(true, func() {
		snapshot, changes = v.current, v.changes.Load()
		for _, p := range v.dead {
			v.packs.Discard(p.id)
		}
		v.doomed = append(v.doomed, v.dead...)
		v.dead = nil
		for _, id := range v.packs.TakeStrays() {
			v.doomed = append(v.doomed, deadPack{id: id})
		}
	})
	if err != nil {
		return err
	}
	if err := v.packs.Await(); err != nil {
		return err
	}
	if err := v.chain.Commit(v.ctx, snapshot); err != nil {
		return err
	}
	v.mu.Lock()
	v.committed = snapshot
	v.mu.Unlock()
	v.discard(v.doomed)
	v.doomed = nil
	v.stored.Store(changes)
	return nil
}

func (v *Volume) commitRegularly() {
	ticker := time.NewTicker(v.options.CommitEvery)
	defer ticker.Stop()
	for idle := 0; ; idle++ {
		select {
		case <-v.ctx.Done():
			return
		case <-v.fenced:
			return
		case <-ticker.C:
		}
		if v.stored.Load() < v.changes.Load() {
			idle = 0
		} else if idle%watchEvery == watchEvery-1 {
			err := v.chain.Overtaken(v.ctx)
			v.noteFence(err)
			v.Note(Watching, err)
		}
		if err := v.Commit(); errors.Is(err, integrity.ErrTampered) {
			v.Alarm("/", err)
		}
	}
}

func (v *Volume) noteFence(err error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if errors.Is(err, anchor.ErrFenced) && v.fence == nil {
		v.fence = err
		close(v.fenced)
	}
}

// Fenced is closed when another writer has taken the volume over.
func (v *Volume) Fenced() <-chan struct{} { return v.fenced }

// Explain returns err, unless it is about an object that another writer may
// have deleted by right. That is no tampering.
func (v *Volume) Explain(err error) error {
	if damage, ok := errors.AsType[*pack.DamageError](err); ok && damage.Cause == pack.Missing && !v.options.ReadOnly {
		if fence := v.chain.Overtaken(v.ctx); errors.Is(fence, anchor.ErrFenced) {
			v.noteFence(fence)
			return fence
		}
	}
	return err
}
