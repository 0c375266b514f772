package parity

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"slices"
	"sync"

	"github.com/cloakroom/cloakroom/internal/fs/anchor"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/seal"
)

// Mender repairs a store from its own copy of the parity, which it uses up. Since
// it writes only slices that verify, stale or damaged parity can do no harm.
type Mender struct {
	// Roots are the parity's copies of root objects.
	Roots []anchor.Copy

	// Wanted, unless nil, has the only packs that are to be written.
	Wanted map[pack.ID]bool

	key     seal.Key
	code    *Code
	members []Member
	// expose durably marks the parity that the code is a copy of as Exposed.
	expose func() error
	// solved has, by member and slice, the cell in which a lost slice now lies.
	solved map[int]map[uint32]int
}

// Mended is what a Mender did.
type Mended struct {
	// Objects were written, with that many Slices rebuilt in them.
	Objects []string
	Slices  int64
	// Left is how many slices stay lost.
	Left int64
	// Tried means that there was parity to work from.
	Tried bool
	// Exact means that nothing is lost any more, and that the table is that of the members to the bit.
	Exact bool
}

// LoadMender works from the file. It returns nil if there is nothing to work from.
func LoadMender(state *anchor.State) (*Mender, error) {
	s, err := load(state, true)
	if s.code == nil {
		return nil, err
	}
	expose := func() error { return setFlag(state.Dir, exposedAt) }
	return &Mender{Roots: s.roots, key: state.Key, code: s.code, expose: expose}, nil
}

// Mender is LoadMender for an open volume. No member may be deleted while it works.
func (k *Keeper) Mender() (*Mender, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.code == nil {
		return LoadMender(k.state)
	}
	code, err := k.code.clone()
	if err != nil {
		return nil, err
	}
	return &Mender{Roots: k.roots, key: k.state.Key, code: code, expose: k.expose}, nil
}

func (k *Keeper) expose() error {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.closed { // the state folder is no longer ours
		return os.ErrClosed
	}
	if k.code != nil {
		k.code.exposed = true
	}
	if status := k.Status(); status.State == Sound {
		k.status.Store(&Status{status.Size, Exposed})
	}
	return setFlag(k.state.Dir, exposedAt)
}

// Close frees its table.
func (m *Mender) Close() { m.code.Close() }

// Mend reads every member, and only then writes those that it can improve.
func (m *Mender) Mend(ctx context.Context, s store.Store, progress Progress) (result Mended, err error) {
	m.members = slices.DeleteFunc(m.code.list(), func(member Member) bool { return m.code.omitted[member.ID] })
	peeler, lost := newPeeler(m.code.mapping, m.members), map[int]int{}
	err = readAll(ctx, s, m.key, m.members, progress, func(i int, got pack.Fetched) error {
		for _, slice := range got.Bad {
			peeler.lose(placeOf(i, slice))
			lost[i]++
			clear(got.Sealed[slice*pack.SliceSize:][:pack.SliceSize])
		}
		m.code.toggle(m.members[i].ID, 0, got.Sealed)
		return nil
	})
	if err != nil {
		return result, err
	}
	m.solved = map[int]map[uint32]int{}
	peeler.peel(m.solve)
	allSolved := slices.Max(peeler.counts) == 0
	// What we write back, and what we do not, tells the store which slices are stuck
	// together. The mark comes first, so that a crash cannot lose it.
	if !allSolved {
		if err := m.expose(); err != nil {
			return result, fmt.Errorf("cannot note in the state folder that the parity needs a new salt: %w", err)
		}
	}
	improved := make([]int, 0, len(m.solved))
	for i, count := range lost {
		if m.Wanted != nil && !m.Wanted[m.members[i].ID] {
			continue
		}
		result.Left += int64(count - len(m.solved[i]))
		if len(m.solved[i]) > 0 {
			improved = append(improved, i)
		}
	}
	var mu sync.Mutex
	err = inParallel(ctx, len(improved), func(ctx context.Context, job int, buffer *[]byte) error {
		i := improved[job]
		err := m.rewrite(ctx, s, i, lost[i]-len(m.solved[i]), buffer)
		if err == nil {
			mu.Lock()
			defer mu.Unlock()
			result.Objects = append(result.Objects, pack.Name(m.members[i].ID))
			result.Slices += int64(len(m.solved[i]))
		}
		return err
	})
	result.Tried = true
	result.Exact = err == nil && len(m.code.omitted) == 0 && allSolved && m.nothingLeft()
	return result, err
}

// solve leaves the slice in its cell, which no other lost slice touches.
func (m *Mender) solve(lost place, cell int) bool {
	id, sealed := m.members[lost.member()].ID, m.code.cell(cell)
	if _, ok := pack.Open(m.key, pack.Purpose, id, lost.slice(), sealed); !ok {
		return false
	}
	sealed = bytes.Clone(sealed)
	m.code.toggle(id, lost.slice(), sealed)
	copy(m.code.cell(cell), sealed)
	if m.solved[lost.member()] == nil {
		m.solved[lost.member()] = map[uint32]int{}
	}
	m.solved[lost.member()][lost.slice()] = cell
	return true
}

// rewrite puts a pack with the very bytes that it had, so nothing is sealed anew.
// Slices that stay lost keep what the store has of them.
func (m *Mender) rewrite(ctx context.Context, s store.Store, i, stayLost int, buffer *[]byte) error {
	member, name := m.members[i], pack.Name(m.members[i].ID)
	fetch := func() (pack.Fetched, error) { return pack.Fetch(ctx, s, m.key, member.ID, member.Slices, buffer) }
	got, err := fetch()
	if err != nil {
		return err
	}
	gaps := 0
	for _, slice := range got.Bad {
		if cell, ok := m.solved[i][slice]; ok {
			copy(got.Sealed[slice*pack.SliceSize:], m.code.cell(cell))
		} else {
			gaps++
		}
	}
	if gaps > stayLost {
		return fmt.Errorf("the store now has less of %s than a moment ago; run 'cloakroom fs repair' again", name)
	}
	if err := s.Put(ctx, name, got.Sealed); err != nil {
		return err
	}
	if got, err = fetch(); err == nil && len(got.Bad) > gaps {
		return fmt.Errorf("%w, although it has just been repaired", got.Damage)
	}
	return err
}

func (m *Mender) nothingLeft() bool {
	for _, cells := range m.solved {
		for _, cell := range cells {
			clear(m.code.cell(cell))
		}
	}
	var blank [pack.SliceSize]byte
	for cell := range slices.Chunk(m.code.table, pack.SliceSize) {
		if !bytes.Equal(cell, blank[:]) {
			return false
		}
	}
	return true
}
