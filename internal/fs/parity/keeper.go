package parity

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"

	"github.com/cloakroom/cloakroom/internal/fs/anchor"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
)

// State says what the parity is worth.
type State string

// Only sound parity has a reach.
const (
	None  State = "none"
	Sound State = "sound"
	// Partial parity is kept up, but lacks packs that were damaged when it was made.
	Partial State = "partial"
	// Exposed parity is kept up, but a repair has failed with it. That has shown the store
	// slices that share their cells, so the store could now aim a small loss at those.
	Exposed State = "exposed"
	// Stale parity has missed changes, made by an older program or while it could not be saved.
	Stale State = "stale"
	// Damaged parity fails its checksums, or its file is gone.
	Damaged State = "damaged"
)

// KeptUp reports whether parity in this state is held in memory and follows each commit.
func (s State) KeptUp() bool { return s == Sound || s == Partial || s == Exposed }

// Status is the parity's size in bytes, and its state.
type Status struct {
	Size  int64 `json:"bytes"`
	State State `json:"state"`
}

// SyncLog is replaced by tests that need to know what a power cut would spare.
var SyncLog = (*os.File).Sync

// Keeper keeps the parity in step with a volume. Goroutines may share it.
//
// A few changes are saved by logging their packs, and many by writing the table,
// whichever is less. Parity that is stale or damaged is left as it is, for a repair
// to make what it can of.
type Keeper struct {
	state  *anchor.State
	status atomic.Pointer[Status]

	mu    sync.Mutex
	code  *Code // nil unless it is kept up
	next  *Code // the one that is being built
	roots []anchor.Copy
	log   *log // nil in a reader
	// unsaved counts the bytes of changes since the last save, and behind tells
	// that the log lacks some.
	unsaved           int64
	behind, withdrawn bool
	closed            bool
}

// Blank returns the keeper of a new volume.
func Blank(state *anchor.State) *Keeper {
	k := &Keeper{state: state}
	k.status.Store(&Status{0, None})
	return k
}

// Open reads the parity of a volume whose root is head. Expected is the size that
// this root says it has.
func Open(state *anchor.State, head anchor.Ref, expected int64, writable bool) (*Keeper, error) {
	s, err := load(state, writable)
	if err != nil {
		return nil, err
	}
	k, status := &Keeper{state: state}, Status{expected, s.judge(head)}
	if s.code != nil {
		status.Size = s.code.size
	} else if expected > 0 {
		status.State = Damaged
	}
	k.status.Store(&status)
	if !status.State.KeptUp() {
		s.code.Close()
		return k, nil
	}
	if k.code, k.roots = s.code, s.roots; writable {
		file, err := state.Dir.Edit(fileName)
		if err != nil {
			k.Close()
			return nil, err
		}
		// What was read may not have reached the disk yet, so it counts as unsaved.
		k.log, k.unsaved, k.behind = &log{file, s.start, s.end, s.sum}, 1, file.Truncate(s.end) != nil
	}
	return k, nil
}

// Status does not wait.
func (k *Keeper) Status() Status { return *k.status.Load() }

// Add takes in a pack that the store has.
func (k *Keeper) Add(id pack.ID, sealed []byte) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.next != nil {
		k.next.Add(id, sealed)
	}
	if k.code != nil && k.code.Add(id, sealed) {
		k.note(addRecord, id[:], sealed)
	}
}

// needs returns how many slices of a pack remove has to be given.
func (k *Keeper) needs(id pack.ID) uint32 {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.code == nil || k.code.omitted[id] {
		return 0
	}
	return k.code.members[id]
}

// remove takes a pack out, given its verified slices.
func (k *Keeper) remove(id pack.ID, sealed []byte) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.code != nil && k.code.members[id] > 0 {
		k.code.remove(id, sealed)
		k.note(removeRecord, id[:], sealed)
	}
}

func (k *Keeper) note(kind byte, parts ...[]byte) {
	size := int64(len(parts[len(parts)-1])) + 1
	k.unsaved += size
	k.behind = k.behind || k.unsaved > k.code.size/2 || k.log.end-k.log.start+size > k.code.size || k.log.append(kind, parts...) != nil
}

// SaveRoots is Save for a commit. Roots are all that the next opening may find current.
func (k *Keeper) SaveRoots(roots []anchor.Copy) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.roots = roots; k.code != nil {
		k.note(rootsRecord, encodeRoots(roots))
	}
	return k.save()
}

// Save makes all changes durable. If the disk has no room for them, it marks the
// file as stale, since that must not stop commits, and tries again the next time.
func (k *Keeper) Save() error {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.save()
}

func (k *Keeper) save() error {
	if k.closed {
		return os.ErrClosed
	}
	if k.code == nil || k.log == nil || k.unsaved == 0 {
		return nil
	}
	if k.behind || SyncLog(k.log.file) != nil {
		k.behind = true
		l, err := writeImage(k.state.Dir, k.code, k.roots)
		if err != nil {
			return k.withdraw(err)
		}
		k.switchTo(l)
	}
	k.saved()
	return nil
}

func (k *Keeper) saved() {
	k.unsaved, k.behind, k.withdrawn = 0, false, false
	k.status.Store(&Status{k.code.size, k.code.state()})
}

func (k *Keeper) switchTo(l *log) {
	if k.log != nil {
		// The last close of a replaced file frees it, which no commit should wait for.
		go func(old *os.File) { _ = old.Close() }(k.log.file)
	}
	k.log = l
}

func (k *Keeper) markStale() error {
	k.status.Store(&Status{k.code.size, Stale})
	return setFlag(k.state.Dir, withdrawnAt)
}

func (k *Keeper) withdraw(cause error) error {
	if err := k.markStale(); err != nil {
		return fmt.Errorf("cannot save the parity: %w", errors.Join(cause, err))
	}
	if !k.withdrawn {
		slog.Warn("cannot save the parity; it is stale until a later commit can", "error", cause)
	}
	k.withdrawn = true
	return nil
}

// Close saves nothing.
func (k *Keeper) Close() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.code.Close()
	k.next.Close()
	k.code, k.next, k.closed = nil, nil, true
	if k.log != nil {
		_ = k.log.file.Close() // what counts was synced
		k.log = nil
	}
}
