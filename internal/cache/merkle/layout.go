package merkle

import (
	"errors"
	"fmt"
	"math/bits"
	"unsafe"

	"github.com/cloakroom/cloakroom/internal/cache/journal"
	"github.com/cloakroom/cloakroom/internal/cache/region"
	"github.com/cloakroom/cloakroom/internal/seal"
)

const (
	defaultArity = 32
	versionSize  = 8
)

// ErrTooLittleMemory means that the trusted memory cannot hold a working cache.
var ErrTooLittleMemory = errors.New("too little trusted memory")

// Tuning varies the tree for experiments. The zero value is the best known.
type Tuning struct {
	// Arity is the number of children of a node: a power of two, 4 to 512.
	Arity int
	// NoCache keeps only the nodes that the current request needs.
	NoCache bool
	// NoPinning pins nothing but the root.
	NoPinning bool
	// NoStopSwap goes on swapping whatever the hit ratio.
	NoStopSwap bool
}

// Plan divides a budget of trusted memory among the levels of a tree.
type Plan struct {
	tuning Tuning
	levels []levelPlan
}

type levelPlan struct {
	nodes, pinned, sets, stride int
}

// NewPlan plans a tree of the given number of leaves. Up to five eighths of the
// budget pin levels from the root down. Leaves are used from the first on, so
// of a level that does not fit whole, the first nodes are pinned.
func NewPlan(leaves, budget int, tuning Tuning) (Plan, error) {
	if tuning.Arity == 0 {
		tuning.Arity = defaultArity
	}
	if tuning.Arity < 4 || tuning.Arity > 512 || bits.OnesCount(uint(tuning.Arity)) != 1 {
		return Plan{}, fmt.Errorf("the tree's arity is %d; it must be a power of two from 4 to 512", tuning.Arity)
	}
	content := tuning.Arity * versionSize
	levels := []levelPlan{{nodes: leaves, stride: StoredLeafSize}}
	for nodes := leaves; len(levels) == 1 || nodes > 1; {
		nodes = (nodes + tuning.Arity - 1) / tuning.Arity
		levels = append(levels, levelPlan{nodes: nodes, stride: content + seal.TagSize})
	}

	const roundingPerLevel = 3 * region.CacheLine
	left := budget - int(unsafe.Sizeof(state{})) - region.CacheLine - len(levels)*roundingPerLevel
	pinnable := max(left*5/8/content, 1)
	if tuning.NoPinning {
		pinnable = 1
	}
	for i := len(levels) - 1; i > 0; i-- {
		l := &levels[i]
		l.pinned = min(l.nodes, pinnable)
		pinnable -= l.pinned
		left -= l.pinned * content
		if l.pinned < l.nodes {
			l.sets = l.setsWithin(max(left/8>>(i-1), 0))
			left -= l.sets * l.setSize()
		}
	}
	levels[0].sets = levels[0].setsWithin(left)
	if left < levels[0].sets*levels[0].setSize() {
		return Plan{}, ErrTooLittleMemory
	}
	return Plan{tuning: tuning, levels: levels}, nil
}

func (l levelPlan) setSize() int { return int(unsafe.Sizeof(set{})) + ways*l.stride }

// setsWithin counts the staging set too, and so gives at least two.
func (l levelPlan) setsWithin(budget int) int {
	useful := (l.nodes-l.pinned+ways-1)/ways + 1
	return max(min(budget/l.setSize(), useful), 2)
}

// InnerSize returns the arena bytes for the inner nodes that are not pinned.
// They come first; the leaves follow, and take room only once they are used.
func (p Plan) InnerSize() int64 {
	const page = 4096
	var size int64
	for _, l := range p.levels[1:] {
		size += int64(l.nodes-l.pinned) * int64(l.stride)
	}
	return (size + page - 1) &^ (page - 1)
}

// New lays the planned tree over trusted memory and the arena.
func New(p Plan, trusted *region.Trusted, arena region.Arena, sealer *seal.Sealer, j *journal.Journal) *Tree {
	t := &Tree{
		state: region.New[state](trusted), levels: make([]level, len(p.levels)),
		arena: arena, sealer: sealer, journal: j,
		tuning: p.tuning, arityBits: uint(bits.TrailingZeros(uint(p.tuning.Arity))),
	}
	var innerOffset int64
	for i, l := range p.levels {
		t.levels[i] = level{
			pinned:      region.Slice[seal.Version](trusted, l.pinned*p.tuning.Arity),
			sets:        region.Slice[set](trusted, l.sets),
			slots:       region.Slice[byte](trusted, l.sets*ways*l.stride),
			stride:      l.stride,
			firstStored: uint32(l.pinned),
			offset:      p.InnerSize(),
		}
		if i > 0 {
			t.levels[i].offset = innerOffset
			innerOffset += int64(l.nodes-l.pinned) * int64(l.stride)
		}
	}
	return t
}
