package store

import (
	"errors"
	"fmt"
	"math/bits"
	"runtime"

	"github.com/cloakroom/cloakroom/internal/cache/region"
	"github.com/cloakroom/cloakroom/internal/seal"
	"github.com/cloakroom/cloakroom/internal/statedir"
)

// Open creates an empty store under a new key, or resumes a saved one.
func Open(config Config) (*Store, error) {
	config = config.withDefaults()
	plan, err := planLayout(config)
	if err != nil {
		return nil, err
	}
	s := &Store{config: config, clock: newClock(config.Clock), owner: region.Self()}
	if err := s.open(plan); err != nil {
		return nil, errors.Join(err, s.release())
	}
	return s, nil
}

func (s *Store) open(plan layout) (err error) {
	if s.config.StateDir != "" {
		if s.stateDir, err = statedir.Open(s.config.StateDir); err != nil {
			return err
		}
	}
	if s.config.ArenaFile == "" {
		s.arena, err = region.MapArena(s.config.ArenaSize)
	} else {
		s.arena, err = region.MapArenaFile(s.config.ArenaFile, s.config.ArenaSize)
	}
	if err != nil {
		return err
	}
	if s.trusted, err = region.MapTrusted(s.config.TrustedSize); err != nil {
		return err
	}
	s.state = region.New[sharedState](s.trusted.Split(storeStateSize))
	resumed := false
	if s.stateDir != nil {
		if resumed, err = s.resume(); err != nil {
			return err
		}
	}
	if !resumed {
		s.state.key, s.state.born = seal.NewKey(), s.Now()
	}
	s.arena.SetMark("")
	s.runs = append(s.runs, seal.NewRun())
	s.view(plan)
	if resumed {
		s.beginRun()
	}
	s.state.serving.Set()
	return nil
}

// view builds this process's view of the mappings. It writes to neither.
func (s *Store) view(plan layout) {
	s.hasher = seal.NewHasher(s.state.key.Derive("cache/key hash", 0))
	s.shardShift = uint(64 - bits.TrailingZeros(uint(plan.shards)))
	s.trustedUsed = storeStateSize
	for number := range plan.shards {
		trusted := s.trusted.Split(plan.shardTrusted)
		arena := s.arena.Part(region.HeaderSize+int64(number)*plan.shardArena, plan.shardArena)
		s.shards = append(s.shards, newShard(s, number, plan, trusted, arena))
		s.trustedUsed += plan.shardTrusted - trusted.Left()
	}
}

func (s *Store) isOpen() bool { return !s.closed.Load() && s.state.serving.IsSet() }

// Close waits for the requests under way, saves the state if there is a StateDir,
// and releases the mappings. Later requests get ErrClosed.
func (s *Store) Close() (err error) {
	if s.closed.Swap(true) {
		return nil
	}
	s.state.serving.Clear()
	for _, shard := range s.shards {
		if err = shard.lock.Acquire(); err != nil {
			break
		}
		shard.lock.Release()
	}
	if s.draft != nil && !s.discarded.Load() {
		if err == nil {
			err = s.save()
		}
		if err != nil {
			err = fmt.Errorf("the cache's state was not saved: %w", err)
		}
	}
	return errors.Join(err, s.release())
}

// release gives up all that the store holds. The addresses stay valid for as long
// as a late request could use them.
func (s *Store) release() (err error) {
	if s.draft != nil {
		err = s.draft.Close()
	}
	if s.arena.Size() > 0 {
		err = errors.Join(err, s.arena.Close())
		runtime.AddCleanup(s, region.Unmap, s.arena.Addresses())
	}
	if s.trusted != nil {
		err = errors.Join(err, s.trusted.Close())
		runtime.AddCleanup(s, region.Unmap, s.trusted.Addresses())
	}
	if s.stateDir != nil {
		err = errors.Join(err, s.stateDir.Close())
	}
	return err
}
