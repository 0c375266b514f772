package volume

import (
	"cmp"
	"time"

	"github.com/cloakroom/cloakroom/internal/fs/store"
)

// The defaults of the caches, in bytes.
const (
	DefaultTreeCache  = 64 << 20
	DefaultBlockCache = 128 << 20
)

// Options are not part of the format. Zero means the default.
type Options struct {
	TreeCache, BlockCache int64
	// Backlog is how many bytes may wait for the store before writers do too.
	Backlog    int64
	PackSlices int
	Reserve    int
	// CommitEvery is how long a change may go uncommitted.
	CommitEvery time.Duration
	// LocalSync lets Sync return once the journal has the changes.
	LocalSync bool
	// JournalLimit is the size at which Sync waits for the store all the same.
	JournalLimit int64
	// TrashNames is how many old roots, and how many unused packs, are remembered by name.
	TrashNames int
	// Parity is the size of a new volume's parity. Zero means none.
	Parity int64
	// ReadOnly writes neither to the store nor to the state.
	ReadOnly bool
	// OpenStore stands in for store.Open.
	OpenStore func(location string) (store.Store, error)
}

func (o Options) withDefaults() Options {
	o.TreeCache, o.BlockCache = cmp.Or(o.TreeCache, DefaultTreeCache), cmp.Or(o.BlockCache, DefaultBlockCache)
	o.Backlog, o.PackSlices = cmp.Or(o.Backlog, 96<<20), cmp.Or(o.PackSlices, 1024)
	o.Reserve, o.JournalLimit = cmp.Or(o.Reserve, 16<<20), cmp.Or(o.JournalLimit, 256<<20)
	o.CommitEvery = cmp.Or(o.CommitEvery, 5*time.Second)
	o.TrashNames = cmp.Or(o.TrashNames, 100_000)
	if o.OpenStore == nil {
		o.OpenStore = store.Open
	}
	return o
}
