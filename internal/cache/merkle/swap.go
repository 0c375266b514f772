package merkle

import (
	"unsafe"

	"github.com/cloakroom/cloakroom/internal/cache/crashpoint"
	"github.com/cloakroom/cloakroom/internal/seal"
)

// load finds a node in the Secure Cache, or brings it in.
func (t *Tree) load(height int, index uint32, keep bool) (slot, error) {
	if found, ok := t.levels[height].find(index); ok {
		return found, nil
	}
	return t.swapIn(height, index, keep)
}

// swapIn copies a node into a slot, and verifies it there. Verification climbs
// only as far as the first ancestor that is cached or pinned.
func (t *Tree) swapIn(height int, index uint32, keep bool) (slot, error) {
	l := &t.levels[height]
	setIndex := l.staging()
	if keep {
		setIndex = l.home(index)
	}
	free, err := t.vacate(height, setIndex)
	if err != nil {
		return 0, err
	}
	version, err := t.versionOf(height, index, false)
	if err != nil {
		return 0, err
	}
	node := l.node(free)
	if *version == 0 {
		clear(node)
	} else {
		t.arena.Read(node, l.offsetOf(index))
		if !t.sealer.Verify(node, *version, place(height, index)) {
			return 0, &DamageError{level: height, index: index, offset: t.arena.Absolute(l.offsetOf(index))}
		}
	}
	crashpoint.Pass()
	l.sets[setIndex].tags[free%ways] = index + 1
	return free, nil
}

// vacate empties the slot of a set that was filled longest ago. A clean node is
// simply forgotten.
func (t *Tree) vacate(height int, setIndex uint32) (slot, error) {
	l := &t.levels[height]
	set := &l.sets[setIndex]
	way := set.oldest
	victim := slot(setIndex*ways + uint32(way))
	for set.dirty[way] && t.journal.Covers(unsafe.Pointer(&l.node(victim)[0])) {
		way = (way + 1) % ways
		victim = slot(setIndex*ways + uint32(way))
	}
	if set.dirty[way] {
		if err := t.writeBack(height, set.tags[way]-1, l.node(victim)); err != nil {
			return 0, err
		}
		set.dirty[way] = false
		crashpoint.Pass()
	}
	set.tags[way] = 0
	set.oldest = (way + 1) % ways
	crashpoint.Pass()
	return victim, nil
}

// writeBack stores a node under a new version, and then tells its parent.
func (t *Tree) writeBack(height int, index uint32, node []byte) error {
	inParent, err := t.versionOf(height, index, true)
	if err != nil {
		return err
	}
	var version seal.Version
	// An empty leaf is never written, as its place may hold records by now.
	if height > 0 || *(*Leaf)(unsafe.Pointer(&node[0])) != (Leaf{}) {
		version = t.state.versions.Next()
		crashpoint.Pass()
		t.sealer.Sign(node, version, place(height, index))
		t.arena.Write(t.levels[height].offsetOf(index), node)
		crashpoint.Pass()
	}
	*inParent = version
	crashpoint.Pass()
	if height == 0 {
		t.state.stats.WriteBacks++
	}
	return nil
}

// versionOf finds a node's version within its parent.
func (t *Tree) versionOf(height int, index uint32, toChange bool) (*seal.Version, error) {
	parents := &t.levels[height+1]
	if int(index) < len(parents.pinned) {
		return &parents.pinned[index], nil
	}
	parent, err := t.load(height+1, index>>t.arityBits, !t.tuning.NoCache)
	if err != nil {
		return nil, err
	}
	if toChange {
		parents.markDirty(parent)
	}
	return &parents.versions(parent)[index&(1<<t.arityBits-1)], nil
}

func place(height int, index uint32) uint32 { return uint32(height)<<levelShift | index }
