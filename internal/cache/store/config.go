package store

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/cloakroom/cloakroom/internal/cache/heap"
	"github.com/cloakroom/cloakroom/internal/cache/merkle"
	"github.com/cloakroom/cloakroom/internal/cache/region"
)

const (
	kib = 1 << 10
	mib = 1 << 20

	defaultArenaSize   = 64 * mib
	defaultMaxItemSize = 1 * mib
	minArenaSize       = 256 * kib
	maxArenaSize       = 1 << 40
	minItemLimit       = 1 * kib
	maxItemLimit       = 1024 * mib
)

// Config describes a store. The zero value gives memcached's defaults.
type Config struct {
	// ArenaSize bounds the untrusted memory: items, index and tree.
	ArenaSize int64
	// TrustedSize bounds the trusted memory. The default is ArenaSize / 64, and
	// at least 2 MiB: more makes nothing faster.
	TrustedSize int64
	// MaxItemSize bounds a key plus its value.
	MaxItemSize int
	// NoEviction makes a full store refuse writes.
	NoEviction bool
	// Ordered keeps the keys in order too, for Scan.
	Ordered bool
	// ArenaFile, if set, is mapped as the arena.
	ArenaFile string
	// StateDir, if set, is where Close saves the trusted state, and Open looks for
	// it. It needs an ArenaFile.
	StateDir string
	// Shared puts the mappings in memory that Share can pass to other processes.
	Shared bool
	// OnTamper is told of each damaged part, with no lock held.
	OnTamper func(error)
	// Clock replaces the system's clock.
	Clock func() Time
	// Tuning varies the Merkle tree.
	Tuning merkle.Tuning
}

// withDefaults is part of the saved format: under other defaults, an unchanged
// command line would no longer fit its saved state.
func (c Config) withDefaults() Config {
	c.ArenaSize = cmp.Or(c.ArenaSize, defaultArenaSize)
	c.TrustedSize = cmp.Or(c.TrustedSize, max(c.ArenaSize/64, 2*mib))
	c.MaxItemSize = cmp.Or(c.MaxItemSize, int(min(defaultMaxItemSize, c.ArenaSize/2)))
	return c
}

func (c Config) check() error {
	switch {
	case c.StateDir != "" && c.ArenaFile == "":
		return errors.New("a state folder needs an arena file, in which the items stay between runs")
	case c.ArenaSize < minArenaSize || c.ArenaSize > maxArenaSize:
		return fmt.Errorf("the arena's size is %d bytes; it must be from 256 KiB to 1 TiB", c.ArenaSize)
	case c.TrustedSize < 0 || c.TrustedSize > maxArenaSize:
		return fmt.Errorf("the trusted memory's size is %d bytes; it must be positive, and 1 TiB at most", c.TrustedSize)
	case c.MaxItemSize < minItemLimit || c.MaxItemSize > maxItemLimit:
		return fmt.Errorf("the item size limit is %d bytes; it must be from 1 KiB to 1 GiB", c.MaxItemSize)
	case int64(c.MaxItemSize) > c.ArenaSize/2:
		return fmt.Errorf("the item size limit, %d bytes, is more than half of the arena's %d", c.MaxItemSize, c.ArenaSize)
	}
	return nil
}

// Check reports whether Open would accept the settings.
func (c Config) Check() error {
	_, err := planLayout(c.withDefaults())
	return err
}

const (
	maxShards          = 64
	minTrustedPerShard = 128 * kib
	maxTrustedPerShard = 2048 * mib // the journal has 32-bit offsets
	minArenaPerShard   = 1 * mib

	storeStateSize = 1 * kib
	shardStateSize = 4 * kib // all that has a fixed size, with rounding
)

// layout is how the two mappings are divided. It follows from the sizes alone.
type layout struct {
	shards                 int
	shardArena             int64
	shardTrusted           int
	segmentSize            int
	maxBuckets             int
	heatBytes, recentReads int
	tree                   merkle.Plan
}

func planLayout(c Config) (layout, error) {
	if err := c.check(); err != nil {
		return layout{}, err
	}
	shards := int64(maxShards)
	for shards > 1 && (c.TrustedSize/shards < minTrustedPerShard ||
		c.ArenaSize/shards < max(minArenaPerShard, c.largestItemsPerShard(shards)*int64(c.MaxItemSize))) {
		shards /= 2
	}
	const page = 4096
	l := layout{
		shards:       int(shards),
		shardArena:   (c.ArenaSize - region.HeaderSize) / shards &^ (page - 1),
		shardTrusted: int(min((c.TrustedSize-storeStateSize)/shards, maxTrustedPerShard)) &^ (region.CacheLine - 1),
	}
	l.segmentSize = chooseSegmentSize(l.shardArena, l.shardTrusted)
	segments := int(l.shardArena) / l.segmentSize
	// The smallest items need just under two fifths of the arena for their index.
	l.maxBuckets = int(min(l.shardArena*2/5/merkle.StoredLeafSize, merkle.MaxLeaves))
	l.heatBytes = min(l.shardTrusted/5, int(l.shardArena/100))
	l.recentReads = max(min(l.shardTrusted/256, 2048), 1)

	budget := l.shardTrusted - shardStateSize - segments*heap.BookkeepingPerSegment - l.heatBytes - l.recentReads*8
	var err error
	l.tree, err = merkle.NewPlan(l.maxBuckets, budget, c.Tuning)
	if errors.Is(err, merkle.ErrTooLittleMemory) || segments < 32 || segments > heap.MaxSegments {
		return layout{}, fmt.Errorf("%d KiB of trusted memory is too little for an arena of %d MiB", c.TrustedSize/kib, c.ArenaSize/mib)
	}
	return l, err
}

// largestItemsPerShard is how many a shard must hold for its luck to even out.
// Each fills on its own, and the more there are, the earlier one of them is full.
// That matters most where a full one refuses writes.
func (c Config) largestItemsPerShard(shards int64) int64 {
	if c.NoEviction {
		return 256
	}
	return max(16, 2*shards)
}

// chooseSegmentSize prefers small segments, as cleaning one is a pause, while
// their table stays quick to scan and a small part of trusted memory.
func chooseSegmentSize(arena int64, trusted int) int {
	size := 4 * kib
	for ; size < heap.MaxSegmentSize; size *= 2 {
		segments := int(arena) / size
		wanted := 512
		if size >= 64*kib {
			wanted = 4096
		}
		if segments <= wanted && (segments*heap.BookkeepingPerSegment <= trusted/10 || segments < 128) {
			break
		}
	}
	return size
}
