// Package volume makes a transactional, durable whole of the tree, the packs and
// the chain of roots. It knows which packs are in use, and nothing of files.
//
// A commit goes: packs, parity, root object, trusted state, and only then deletions.
package volume

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cloakroom/cloakroom/internal/fs/anchor"
	"github.com/cloakroom/cloakroom/internal/fs/journal"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/parity"
	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/fs/tree"
	"github.com/cloakroom/cloakroom/internal/statedir"
)

// headroom is what writers leave free on the store's disk, for a commit's nodes.
const headroom = 8 << 20

var errClosed = errors.New("the volume is closed for writing")

// Volume may be shared by goroutines.
type Volume struct {
	// Blocks reads file data.
	Blocks *pack.Cache

	options           Options
	state             *anchor.State
	store             *store.Reserved
	packs             *pack.Writer
	tree              *tree.Tree
	chain             *anchor.Chain
	journal           *journal.Journal
	parity            *parity.Keeper
	ctx               context.Context
	cancel            context.CancelFunc
	background        sync.WaitGroup
	unreplayed, blank bool

	// The tree's lock guards these.
	current anchor.Snapshot // the last one taken
	deltas  map[pack.ID]anchor.Usage
	dead    []deadPack // as of current
	closed  bool

	// Counts of changes: made, in the store, and in the journal.
	changes, stored, journaled atomic.Uint64
	alarms                     atomic.Uint64
	// room is how much more may be written before the disk is asked again.
	room atomic.Int64

	// One commit, one journal write, one sweep and one round of deletions run at a time.
	// Only those who want the same wait for them.
	committing, journaling, sweeping, deleting, repairing chan struct{}
	doomed                                                []deadPack // trash once a commit succeeds

	oldRoots, deadPacks *bin
	deletions           atomic.Uint64
	lostHead            anchor.Ref                // has raised its alarm; the turn for deleting guards it
	headSeen            atomic.Pointer[time.Time] // by a commit since the last round of deletions
	rootsSwept          atomic.Bool               // oldRoots has been given those of earlier runs
	hurried             atomic.Bool               // Close has waited long enough for deletions

	failures failures

	trashed chan struct{}
	fenced  chan struct{}

	mu        sync.Mutex
	committed anchor.Snapshot
	attempts  uint64 // commits begun
	failure   error  // of the last commit
	failedAt  uint64
	fence     error
	retainers int
	// stuck has the unused packs that cannot leave the parity, as the store has damaged them.
	stuck map[pack.ID]bool
}

// Room says what a change may do when the store is full.
type Room bool

// A change that frees space must go on even then.
const (
	NeedsRoom Room = true
	FreesRoom Room = false
)

// Admit waits until the store has caught up enough for a change of that size.
func (v *Volume) Admit(interrupt <-chan struct{}, room Room, size int) error {
	if err := v.packs.Admit(interrupt); err != nil {
		return err
	}
	if room == NeedsRoom && !v.HasRoom(int64(size)) {
		return store.ErrFull
	}
	return nil
}

// HasRoom tells whether size more bytes are likely to fit, and counts them as taken.
func (v *Volume) HasRoom(size int64) bool {
	if v.store.Full() {
		return false
	}
	if v.room.Add(-size) > 0 {
		return true
	}
	backlog, _ := v.packs.Backlog()
	room := int64(headroom)
	if space, known := v.store.Space(); known {
		room = min(space.Free-backlog-int64(v.options.PackSlices)*pack.SliceSize-headroom-size, headroom)
	}
	v.room.Store(room)
	return room > 0
}

// View runs a transaction that writes nothing. See tree.Tree.Do.
func (v *Volume) View(body func(*tree.Tx) error) error {
	select {
	case <-v.fenced:
		return v.Health()
	default:
		return v.tree.Do(body)
	}
}

// Update runs a transaction, which the next commit will cover.
func (v *Volume) Update(body func(*tree.Tx) error) error {
	return v.View(func(tx *tree.Tx) error {
		if v.closed || v.options.ReadOnly {
			return errClosed
		}
		tx.Then(func() { v.changes.Add(1) })
		return body(tx)
	})
}

// WithData stores data, which updates may refer to until use returns.
func (v *Volume) WithData(data []byte, use func([]pack.Span) error) error {
	spans := v.packs.AppendData(data)
	defer v.packs.Release(spans)
	return use(spans)
}

// Refer records that the transaction adds a reference to a span.
func (v *Volume) Refer(tx *tree.Tx, span pack.Span) { tx.Then(func() { v.account(span, 1) }) }

// Unrefer records that the transaction removes one.
func (v *Volume) Unrefer(tx *tree.Tx, span pack.Span) { tx.Then(func() { v.account(span, -1) }) }

func (v *Volume) account(span pack.Span, sign int64) {
	delta := v.deltas[span.Pack]
	delta.Live += sign * int64(span.Length)
	v.deltas[span.Pack] = delta
}

// Options returns those in force.
func (v *Volume) Options() Options { return v.options }

// Store returns the store, for reading past the caches.
func (v *Volume) Store() store.Store { return v.store }

// StateDir returns the locked state folder.
func (v *Volume) StateDir() *statedir.Dir { return v.state.Dir }

// pages keeps the tree's nodes in packs.
type pages struct{ *Volume }

func (p pages) Read(span pack.Span, dst []byte) error { return p.Blocks.Read(span, dst) }
func (p pages) Free(span pack.Span)                   { p.account(span, -1) }

func (p pages) Write(node []byte) pack.Span {
	span := p.packs.AppendNode(node)
	p.account(span, 1)
	return span
}
