package store

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/internal/cache/region"
	"github.com/cloakroom/cloakroom/internal/seal"
)

// Terms is what a process needs, besides the two mappings, to run a store's code.
type Terms struct {
	Settings settings     `json:"settings"`
	Runs     []seal.Run   `json:"runs"`
	Owner    region.Owner `json:"owner"`
	// Epoch is the store's time at which the system's monotonic clock was zero.
	Epoch time.Duration `json:"epoch"`
}

// Grant lets one other process use a store. Whoever holds it closes its files.
type Grant struct {
	Terms          Terms
	Trusted, Arena *os.File
}

// sharing is what a store keeps in order to be shared.
type sharing struct {
	trusted, arena *os.File
	releaseBeacon  func()

	mutex  sync.Mutex // also keeps the mappings from being released under Revoke
	owners map[region.Owner]bool
}

// mapShared is mapPrivate for a store that other processes will map too.
func (s *Store) mapShared() (err error) {
	s.sharing = &sharing{owners: map[region.Owner]bool{}}
	if s.sharing.trusted, err = region.NewMemory("cloakroom-trusted", s.config.TrustedSize); err != nil {
		return err
	}
	if s.trusted, err = region.MapSharedTrusted(s.sharing.trusted, s.config.TrustedSize); err != nil {
		return err
	}
	if s.config.ArenaFile != "" {
		if s.arena, err = region.MapArenaFile(s.config.ArenaFile, s.config.ArenaSize); err == nil {
			s.sharing.arena, err = s.arena.Lease()
		}
	} else if s.sharing.arena, err = region.NewMemory("cloakroom-arena", s.config.ArenaSize); err == nil {
		s.arena, err = region.MapSharedArena(s.sharing.arena, s.config.ArenaSize)
	}
	return err
}

func (sh *sharing) close() (err error) {
	if sh.releaseBeacon != nil {
		sh.releaseBeacon()
	}
	for _, file := range []*os.File{sh.trusted, sh.arena} {
		if file != nil {
			err = errors.Join(err, file.Close())
		}
	}
	return err
}

// Share gives a process the use of a store that was opened as Shared. Whoever
// gets the grant can read the keys. Revoke must follow once it has gone.
func (s *Store) Share(pid int) (Grant, error) {
	s.sharing.mutex.Lock()
	defer s.sharing.mutex.Unlock()
	if !s.isOpen() {
		return Grant{}, ErrClosed
	}
	for number := 1; number < region.ViewsPerProcess; number++ {
		if owner := region.NewOwner(pid, number); !s.sharing.owners[owner] {
			return s.grant(owner)
		}
	}
	return Grant{}, fmt.Errorf("process %d is attached %d times already", pid, region.ViewsPerProcess-1)
}

func (s *Store) grant(owner region.Owner) (g Grant, err error) {
	if g.Trusted, err = duplicate(s.sharing.trusted); err != nil {
		return Grant{}, err
	}
	if g.Arena, err = duplicate(s.sharing.arena); err != nil {
		return Grant{}, errors.Join(err, g.Trusted.Close())
	}
	s.sharing.owners[owner] = true
	g.Terms = Terms{Settings: s.config.settings(), Runs: s.runs, Owner: owner, Epoch: s.clock.epoch()}
	return g, nil
}

func duplicate(file *os.File) (*os.File, error) {
	fd, err := unix.FcntlInt(file.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("cannot pass on the cache's memory: %w", err)
	}
	return os.NewFile(uintptr(fd), file.Name()), nil
}

// Revoke takes back what the holder of a grant left half done, and frees its
// locks. The holder must be dead, or have closed its view.
func (s *Store) Revoke(owner region.Owner) {
	s.sharing.mutex.Lock()
	defer s.sharing.mutex.Unlock()
	for _, shard := range s.shards {
		if shard.lock.Inherit(owner) {
			shard.rollBack()
			shard.state.counters.recoveries++
			shard.lock.Release()
		}
	}
	delete(s.sharing.owners, owner)
}

// Attach returns a view of another process's store. It takes over the grant's
// files. Closing the view leaves the store running.
func Attach(g Grant, onTamper func(error)) (*Store, error) {
	set := g.Terms.Settings
	s := &Store{
		config: Config{
			ArenaSize: set.ArenaSize, TrustedSize: set.TrustedSize, MaxItemSize: set.MaxItemSize,
			NoEviction: set.NoEviction, Ordered: set.Ordered, Tuning: set.Tuning, OnTamper: onTamper,
		},
		clock: clockFrom(g.Terms.Epoch), owner: g.Terms.Owner, runs: g.Terms.Runs,
		sharing: &sharing{trusted: g.Trusted, arena: g.Arena}, attached: true,
	}
	plan, err := planLayout(s.config)
	if err == nil {
		s.arena, err = region.MapSharedArena(g.Arena, set.ArenaSize)
	}
	if err == nil {
		s.trusted, err = region.MapSharedTrusted(g.Trusted, set.TrustedSize)
	}
	if err != nil {
		return nil, errors.Join(err, s.release())
	}
	s.state = region.New[sharedState](s.trusted.Split(storeStateSize))
	s.view(plan)
	return s, nil
}

// Mappings returns the address ranges of the store's memory, to protect them.
func (s *Store) Mappings() []region.Addresses {
	return []region.Addresses{s.trusted.Addresses(), s.arena.Addresses()}
}
