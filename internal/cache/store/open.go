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
	if s.config.Shared {
		err = s.mapShared()
	} else {
		err = s.mapPrivate()
	}
	if err != nil {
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
	if s.sharing != nil {
		s.sharing.releaseBeacon, err = s.state.serving.SetWhileAlive()
		return err
	}
	s.state.serving.Set()
	return nil
}

// mapPrivate maps the arena last, as that may change its file.
func (s *Store) mapPrivate() (err error) {
	if s.trusted, err = region.MapTrusted(s.config.TrustedSize); err != nil {
		return err
	}
	if s.config.ArenaFile == "" {
		s.arena, err = region.MapArena(s.config.ArenaSize)
	} else {
		s.arena, err = region.MapArenaFile(s.config.ArenaFile, s.config.ArenaSize)
	}
	return err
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
	if !s.attached {
		s.state.serving.Clear()
		err = s.awaitRest()
	}
	for _, shard := range s.shards {
		shard.lock.AwaitOwn()
	}
	if s.draft != nil && !s.discarded.Load() {
		if err == nil {
			err = s.save()
		}
		if err != nil {
			return errors.Join(fmt.Errorf("the cache's state was not saved: %w", err), s.release())
		}
	}
	return s.release()
}

// awaitRest returns once every request that found the store open has ended.
func (s *Store) awaitRest() error {
	for _, shard := range s.shards {
		if err := shard.lock.Acquire(); err != nil {
			return err
		}
		shard.lock.Release()
	}
	return nil
}

// release gives up all that the store holds. The addresses stay valid for as long
// as a late request could use them.
func (s *Store) release() (err error) {
	if s.sharing != nil {
		s.sharing.mutex.Lock()
		defer s.sharing.mutex.Unlock()
	}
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
	if s.sharing != nil {
		err = errors.Join(err, s.sharing.close())
	}
	if s.stateDir != nil {
		err = errors.Join(err, s.stateDir.Close())
	}
	return err
}
