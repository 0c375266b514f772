package store

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/cloakroom/cloakroom/internal/seal"
	"github.com/cloakroom/cloakroom/internal/statedir"
)

const stateName = "cache"

// ColdStart returns why a store with a StateDir started empty, or nil if it did not.
func (s *Store) ColdStart() error { return s.coldStart }

// Discard keeps Close from saving the state.
func (s *Store) Discard() { s.discarded.Store(true) }

// resume loads the saved state, if it fits, and reports whether it did. Either
// way the state is gone before anything changes, so it is good for one start.
func (s *Store) resume() (resumed bool, err error) {
	s.coldStart = s.load()
	size := s.config.TrustedSize + maxSavedHeader
	// A full disk should not cost the saved state, unless that is what fills it.
	s.draft, _ = s.stateDir.NewDraft(stateName, size)
	if err := s.stateDir.Remove(stateName); err != nil {
		return false, fmt.Errorf("cannot remove the used state: %w", err)
	}
	if s.draft == nil {
		s.draft, err = s.stateDir.NewDraft(stateName, size)
	}
	return s.coldStart == nil, err
}

func (s *Store) load() error {
	file, err := s.stateDir.Read(stateName)
	switch {
	case errors.Is(err, statedir.ErrUnfinished):
		return errors.New("the last run crashed, or ended without saving its state")
	case errors.Is(err, fs.ErrNotExist):
		return errors.New("there is no saved state")
	case err != nil:
		return err
	}
	defer file.Close() //nolint:errcheck // only read
	header, err := readSaved(file, s.trusted.Bytes(), s.accepts)
	if err == nil {
		s.runs = header.Runs
	}
	return err
}

func (s *Store) accepts(saved savedHeader) error {
	const clockTolerance = 2
	if err := saved.Settings.differences(s.config.settings()); err != nil {
		return err
	}
	// The mark only spares the trouble: it is the tree that refuses old bytes.
	switch mark, now := s.arena.Mark(), s.Now(); {
	case mark != saved.ArenaMark:
		return errors.New("the arena is not the one that the state was saved with: it is new, an older copy, or another server's")
	case now+clockTolerance < saved.SavedAt:
		return fmt.Errorf("the clock is %v behind the time of the save, so items would expire late", time.Duration(saved.SavedAt-now)*time.Second)
	case len(saved.Runs) >= seal.MaxRuns:
		return fmt.Errorf("its key has served %d starts, and is being replaced", len(saved.Runs))
	}
	return nil
}

// beginRun moves a resumed store to new subkeys for all that it seals from now on.
func (s *Store) beginRun() {
	for _, shard := range s.shards {
		shard.lock.Reset()
		shard.tree.BeginRun(len(s.runs) - 1)
		shard.heap.BeginRun(len(s.runs) - 1)
		shard.rollBack() // closes the open segments, which have versions of the last run
	}
}

// save needs the store to be at rest. The arena is on disk before the state is.
func (s *Store) save() error {
	header := savedHeader{Format: LayoutVersion, Settings: s.config.settings(), SavedAt: s.Now(), ArenaMark: rand.Text(), Runs: s.runs}
	s.arena.SetMark(header.ArenaMark)
	if err := s.arena.Sync(); err != nil {
		return err
	}
	if err := writeSaved(s.draft, header, s.trusted.Bytes()); err != nil {
		return err
	}
	return s.draft.Publish()
}
