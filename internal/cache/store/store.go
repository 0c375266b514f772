// Package store is a cache of items in an arena that is not trusted.
//
// Keys are spread over shards by a keyed hash. Each shard has its own lock,
// subkeys, index, tree and heap, in its own parts of the two mappings, and
// shares nothing with the others. All that outlives a request lives in those
// mappings; the Go values here are only one process's view of them.
//
// A request that meets tampering fails with integrity.ErrTampered, after the
// damaged part has been dropped.
package store

import (
	"sync/atomic"

	"github.com/cloakroom/cloakroom/internal/cache/region"
	"github.com/cloakroom/cloakroom/internal/seal"
	"github.com/cloakroom/cloakroom/internal/statedir"
)

// sharedState is the trusted state that belongs to no one shard.
type sharedState struct {
	key     seal.Key
	born    Time
	serving region.Beacon
	flushes flushSchedule
}

// Store is safe for concurrent use.
type Store struct {
	config     Config
	state      *sharedState
	clock      clock
	hasher     seal.Hasher
	shards     []*shard
	shardShift uint
	closed     atomic.Bool

	owner       region.Owner
	runs        []seal.Run
	trusted     *region.Trusted
	arena       region.Arena
	trustedUsed int

	sharing  *sharing // nil unless shared
	attached bool     // to another process's store

	stateDir  *statedir.Dir
	draft     *statedir.Draft // of the next saved state
	coldStart error
	discarded atomic.Bool
}

// Config returns the configuration, with the defaults filled in.
func (s *Store) Config() Config { return s.config }

// request is a key with its hash within its shard.
type request struct {
	key  []byte
	hash uint32
}

func (s *Store) route(key []byte) (*shard, request, error) {
	if len(key) == 0 || len(key) > MaxKeySize {
		return nil, request{}, ErrKeySize
	}
	hash := s.hasher.Sum(key)
	shard, r := s.shards[hash>>s.shardShift], request{key: key, hash: uint32(hash)}
	// These loads overlap with each other, and with taking the lock.
	shard.table.Prefetch(r.hash)
	shard.heat.prefetch(r.hash)
	return shard, r, nil
}

// Get returns an item, whose Value is dst with the value appended.
func (s *Store) Get(key, dst []byte) (item Item, err error) {
	shard, r, err := s.route(key)
	if err == nil {
		err = shard.enter()
	}
	if err != nil {
		return Item{}, err
	}
	if err = shard.get(r, dst, &item); err != nil {
		item = Item{}
		shard.repair(err)
	}
	shard.leave()
	return item, err
}

// Set stores an item and returns its CAS. If it fails, the key is left without
// a value, since the old one is known to be outdated.
func (s *Store) Set(key []byte, item Item) (cas uint64, err error) {
	item, err = s.update(key, nil, outdates, func(Item, bool) (Item, Change) { return item, Replace })
	return item.CAS, err
}

// Update reads and changes an item in one step, and returns the item as decide
// left it, with its CAS. With LoadValue, the current Value is dst with the value
// appended. If there is no room for a change, the item stays as it was.
func (s *Store) Update(key, dst []byte, access Access, decide Decision) (Item, error) {
	return s.update(key, dst, access&^outdates, decide)
}

func (s *Store) update(key, dst []byte, access Access, decide Decision) (item Item, err error) {
	shard, r, err := s.route(key)
	if err == nil {
		err = shard.enter()
	}
	if err != nil {
		return Item{}, err
	}
	if item, err = shard.update(r, dst, access, decide); err != nil {
		item = Item{}
		shard.failWrite(r, access, err)
	}
	shard.leave()
	return item, err
}
