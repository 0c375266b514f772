package store

import (
	"fmt"

	"github.com/cloakroom/cloakroom/internal/cache/crashpoint"
	"github.com/cloakroom/cloakroom/internal/cache/heap"
	"github.com/cloakroom/cloakroom/internal/cache/index"
	"github.com/cloakroom/cloakroom/internal/cache/journal"
	"github.com/cloakroom/cloakroom/internal/cache/merkle"
	"github.com/cloakroom/cloakroom/internal/cache/ordered"
	"github.com/cloakroom/cloakroom/internal/cache/region"
	"github.com/cloakroom/cloakroom/internal/seal"
)

// condition names work that is too large for the journal. It is set first and
// cleared last, and the work can be started over, so a successor can finish it.
type condition uint8

const (
	needsReset condition = iota // as zeroed memory does
	needsRecount
	sound
)

type shardState struct {
	condition condition
	flushes   uint32 // those that this shard has carried out
	lastCAS   uint64
	counters  counters

	// These belong to the ordered index. While it is being rebuilt, it has the
	// keys of the segments up to the version reordered.
	pages      int64
	lastPage   ordered.Name
	reordering bool
	reordered  seal.Version
}

type shard struct {
	store   *Store
	number  int
	lock    *region.Lock
	state   *shardState
	journal *journal.Journal
	tree    *merkle.Tree
	table   *index.Table
	heap    *heap.Heap
	order   *ordered.Tree // nil under the hash index
	heat    heat
	recent  recentReads

	// The rest belongs to the request that holds the lock.
	now    Time
	target target
	alarms []error
}

func newShard(s *Store, number int, plan layout, trusted *region.Trusted, arena region.Arena) *shard {
	lock, state, j := region.NewLock(trusted, s.owner), region.New[shardState](trusted), journal.New(trusted)
	sealer := func(purpose string) *seal.Sealer { return seal.NewSealer(s.state.key.Derive(purpose, number), s.runs) }
	tree := merkle.New(plan.tree, trusted, arena, sealer("cache/nodes"), j)
	// The leaves start where the heap does, in the frames that it lends.
	frames := arena.Part(plan.tree.InnerSize(), arena.Size()-plan.tree.InnerSize())
	shard := &shard{
		store: s, number: number, lock: lock, state: state, journal: j, tree: tree,
		table:  index.New(trusted, tree, plan.maxBuckets, j),
		heap:   heap.New(trusted, frames, plan.segmentSize, sealer("cache/records"), j),
		heat:   region.Slice[uint8](trusted, plan.heatBytes),
		recent: region.Slice[recentRead](trusted, plan.recentReads),
	}
	if s.config.Ordered {
		shard.order = ordered.New(trusted, pageStore{shard}, j)
	}
	return shard
}

// enter takes the lock, and leaves the shard sound and up to date.
func (s *shard) enter() error {
	err := s.lock.Acquire()
	if !s.store.isOpen() {
		if err == nil {
			s.lock.Release()
		}
		return ErrClosed
	} else if err != nil {
		return err
	}
	// Here and in leave, a needless write would take the line from other cores.
	if now := s.store.Now(); now != s.now {
		s.now = now
	}
	if flushes := s.store.state.flushes.count(s.now); flushes != s.state.flushes {
		s.setCondition(needsReset)
		s.state.flushes = flushes
	}
	if s.state.condition != sound {
		s.restore()
	}
	return nil
}

func (s *shard) leave() {
	alarms := s.alarms
	if alarms != nil || s.target != (target{}) {
		s.alarms, s.target = nil, target{}
	}
	s.heap.EndRequest()
	s.lock.Release()
	if report := s.store.config.OnTamper; report != nil {
		for _, alarm := range alarms {
			report(fmt.Errorf("%w, in shard %d", alarm, s.number))
		}
	}
}

// locked runs work under the lock, and repairs any damage that it met.
func (s *shard) locked(work func() error) error {
	if err := s.enter(); err != nil {
		return err
	}
	err := work()
	s.repair(err)
	s.leave()
	return err
}

func (s *shard) setCondition(c condition) {
	crashpoint.Pass()
	s.state.condition = c
	crashpoint.Pass()
}

// restore does the work that the condition names.
func (s *shard) restore() {
	if s.state.condition == needsRecount && !s.recount() {
		s.setCondition(needsReset)
	}
	if s.state.condition == needsReset {
		s.journal.Commit() // drops what a failed recount left
		s.table.Reset()
		s.heap.Reset()
		clear(s.heat)
		if s.order != nil {
			s.order.Reset()
			s.state.pages, s.state.reordering = 0, false
		}
		s.lendFor(s.table.Buckets())
	}
	s.setCondition(sound)
}

// rollBack takes back a mutation that failed, or whose process died.
func (s *shard) rollBack() {
	s.journal.Undo()
	s.heap.Abandon()
	if s.state.condition == sound {
		s.heap.Reckon()
	}
}
