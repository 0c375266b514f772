package store

import "github.com/cloakroom/cloakroom/internal/cache/merkle"

// counters are not journalled: one may run ahead by a mutation that was undone.
type counters struct {
	totalItems, evictions, reclaimed, getExpired, relocations, recoveries, integrityFailures uint64
}

// Stats sums the shards, each as it stood at its own moment.
type Stats struct {
	// Items and Bytes cover what is held now, expired or not.
	Items, Bytes uint64
	// TotalItems counts the items stored.
	TotalItems uint64
	// Evictions counts live items dropped for room, and Reclaimed expired ones.
	Evictions, Reclaimed uint64
	// GetExpired counts reads that found an expired item.
	GetExpired uint64
	// Relocations counts records that the cleaner moved.
	Relocations uint64
	// Recoveries counts the locks that were taken over from dead processes.
	Recoveries uint64
	// IntegrityFailures counts damaged parts.
	IntegrityFailures uint64
	// TrustedBytes is the trusted memory laid out, which never changes.
	TrustedBytes uint64
	// IndexBytes is the part of the arena that the Buckets take.
	IndexBytes, Buckets uint64
	// These count buckets that requests read, and dirty ones written back.
	SecureCacheHits, SecureCacheMisses, SecureCacheWriteBacks uint64
	// SwappingShards are those whose Secure Cache takes in what it misses.
	SwappingShards, Shards uint64
}

// Stats returns the store's figures.
func (s *Store) Stats() (Stats, error) {
	total := Stats{TrustedBytes: uint64(s.trustedUsed), Shards: uint64(len(s.shards))}
	err := s.eachShard(func(shard *shard) {
		c, tree := shard.state.counters, shard.tree.Stats()
		total.Items += uint64(shard.items())
		total.Bytes += uint64(shard.heap.LiveBytes())
		total.TotalItems += c.totalItems
		total.Evictions += c.evictions
		total.Reclaimed += c.reclaimed
		total.GetExpired += c.getExpired
		total.Relocations += c.relocations
		total.Recoveries += c.recoveries
		total.IntegrityFailures += c.integrityFailures
		total.IndexBytes += uint64(shard.heap.LentBytes())
		total.Buckets += uint64(shard.table.Buckets())
		total.SecureCacheHits += tree.Hits
		total.SecureCacheMisses += tree.Misses
		total.SecureCacheWriteBacks += tree.WriteBacks
		if shard.tree.Swapping() {
			total.SwappingShards++
		}
	})
	return total, err
}

// ResetStats zeroes the counts of events, except that of integrity failures,
// which no client may hide.
func (s *Store) ResetStats() error {
	return s.eachShard(func(shard *shard) {
		shard.state.counters = counters{integrityFailures: shard.state.counters.integrityFailures}
		*shard.tree.Stats() = merkle.Stats{}
	})
}

func (s *Store) eachShard(visit func(*shard)) error {
	for _, shard := range s.shards {
		if err := shard.enter(); err != nil {
			return err
		}
		visit(shard)
		shard.leave()
	}
	return nil
}
