package cache

import (
	"context"
	"log/slog"

	"github.com/cloakroom/cloakroom/internal/cache/store"
)

// Options configure [Open]. The zero value gives 64 MiB of anonymous memory.
type Options struct {
	// Memory bounds the untrusted arena, in bytes: items, index and tree.
	Memory int64
	// TrustedMemory bounds the trusted state, in bytes. The default is Memory / 64,
	// and at least 2 MiB.
	TrustedMemory int64
	// MaxItemSize bounds a key and its value, plus 63 bytes at most, as memcached
	// counts them. The default is 1 MiB, and the most is half of Memory.
	MaxItemSize int
	// DisableEvictions makes a full cache give ErrFull.
	DisableEvictions bool
	// Ordered chooses the tree index, which Scan needs.
	Ordered bool

	// Arena is a file to map as the arena.
	Arena string
	// State is a private folder in which Close saves the key and the trusted state,
	// so that the next Open with the same Options has every item. It needs Arena.
	// When Open has to start empty, it logs why to the default slog logger.
	State string

	// OnTamper, if set, is told where each damaged part was. Damage that is met in
	// the background reaches no call, so this and Stats are the ways to learn of it.
	// It may be called from several goroutines at once.
	OnTamper func(error)
}

// Open creates a cache in this process.
func Open(o Options) (*Cache, error) {
	s, err := store.Open(store.Config{
		ArenaSize: o.Memory, TrustedSize: o.TrustedMemory, MaxItemSize: o.MaxItemSize,
		NoEviction: o.DisableEvictions, Ordered: o.Ordered,
		ArenaFile: o.Arena, StateDir: o.State, OnTamper: o.OnTamper,
	})
	if err != nil {
		return nil, err
	}
	if why := s.ColdStart(); why != nil {
		slog.Info("the cache starts empty", "reason", why)
	}
	ctx, stop := context.WithCancel(context.Background())
	go s.Maintain(ctx)
	return &Cache{backend: owned{local{s}, stop}}, nil
}

// owned is a store that this process maintains.
type owned struct {
	local
	stopMaintenance func()
}

func (o owned) close() error {
	o.stopMaintenance()
	return o.store.Close()
}
