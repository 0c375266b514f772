package volume

import (
	"cmp"
	"context"
	"log/slog"

	"github.com/cloakroom/cloakroom/internal/fs/anchor"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/parity"
	"github.com/cloakroom/cloakroom/internal/seal"
)

// Status is a volume's figures. Sizes are in bytes, as of the last commit.
type Status struct {
	Store   string `json:"store"`
	Format  int    `json:"format"`
	Version uint64 `json:"version"`
	Stored  int64  `json:"stored_bytes"`
	Live    int64  `json:"live_bytes"`
	Backlog int64  `json:"backlog_bytes"`
	// Unreplayed means that the journal has changes for the next mount to upload.
	Unreplayed bool  `json:"journal_pending"`
	TreeCache  int64 `json:"tree_cache_bytes"`
	BlockCache int64 `json:"block_cache_bytes"`
	// Receipt lets a recovery prove that the store is at least as new as it is now.
	Receipt string        `json:"receipt"`
	Parity  parity.Status `json:"parity"`
	// Stuck counts the unused packs that were found damaged, and wait for a repair.
	Stuck int `json:"stuck_packs"`
	// Trash counts the objects that wait to be deleted, and TrashBytes their size.
	// Stored leaves them out.
	Trash      int   `json:"pending_deletions"`
	TrashBytes int64 `json:"pending_deletion_bytes"`
	// Failing has the error of each task whose last run failed.
	Failing map[Task]string `json:"failing,omitempty"`
}

// Status does no I/O.
func (v *Volume) Status() Status {
	backlog, _ := v.packs.Backlog()
	roots, packs := v.oldRoots.waiting(), v.deadPacks.waiting()
	s := Status{
		Store: v.state.Location, Format: anchor.Format, Version: v.chain.Head().Version, Backlog: backlog,
		Unreplayed: v.unreplayed, TreeCache: v.tree.Size(), BlockCache: v.Blocks.Size(),
		Receipt: v.chain.Receipt().String(), Parity: v.parity.Status(),
		Trash: roots.objects + packs.objects, TrashBytes: roots.bytes + packs.bytes, Failing: v.failures.list(),
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	s.Stored, s.Live, s.Stuck = v.committed.Stored, v.committed.Live, len(v.stuck)
	for _, usage := range v.committed.Carry {
		s.Stored, s.Live = s.Stored+int64(usage.Slices)*pack.SliceSize, s.Live+usage.Live
	}
	return s
}

// Health returns why changes do not reach the store, if they do not.
func (v *Volume) Health() error {
	_, failing := v.packs.Backlog()
	v.mu.Lock()
	defer v.mu.Unlock()
	return cmp.Or(v.fence, v.failure, failing)
}

// Committed is a snapshot that the store has, and keeps until Release.
type Committed struct {
	anchor.Snapshot
	// Reader has a cache of its own, so all that it returns comes from the store.
	Reader *pack.Cache
	Key    seal.Key
	volume *Volume
}

// Retain commits, verifies the store's root object, and holds the deletion of packs back.
func (v *Volume) Retain(ctx context.Context) (*Committed, error) {
	if err := v.Commit(); err != nil {
		return nil, err
	}
	if err := v.chain.Intact(ctx); err != nil {
		return nil, v.Explain(err)
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	v.retainers++
	return &Committed{v.committed, pack.NewCache(ctx, v.store, v.state.Key, 16<<20, nil), v.state.Key, v}, nil
}

// Release lets deletions go on.
func (c *Committed) Release() {
	c.volume.mu.Lock()
	defer c.volume.mu.Unlock()
	c.volume.retainers--
}

// Alarms counts the operations that met tampering.
func (v *Volume) Alarms() uint64 { return v.alarms.Load() }

// Alarm counts and logs tampering.
func (v *Volume) Alarm(path string, err error) {
	v.alarms.Add(1)
	slog.Error("the store was tampered with", "path", path, "error", Advise(err))
}
