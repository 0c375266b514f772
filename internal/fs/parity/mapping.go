// Package parity keeps, in the state folder, what it takes to rebuild lost objects.
//
// The table is a row of cells, each the size of a slice. Every sealed slice is
// XORed into four cells, one in each quarter, which a keyed hash picks. The store
// sees neither the key nor the table, so whatever it loses falls on random cells.
// XORing all that is left out again leaves a table of the lost slices alone, and a
// cell that only one of them went into is that slice. Taking it out of its other
// cells frees more of them, and so on: "peeling", as in "Iris: A Scalable Cloud
// File System with Efficient Integrity Checks" and in invertible Bloom tables.
//
// The parity lists its own members and holds a copy of the root, so repair needs
// nothing of the tree. Invariants:
//
//   - A pack joins after the store has it, and leaves, durably, before it is deleted.
//   - The parity is saved before any root or journal entry that needs it.
//   - It is believed only if it has a copy of the root that the state vouches for.
//   - It is marked as exposed before the store can see that a repair has failed.
package parity

import (
	"encoding/binary"
	"encoding/hex"
	"errors"

	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/seal"
)

// Sizes of the table, in bytes.
const (
	DefaultSize = 32 << 20
	MinSize     = 1 << 20
	MaxSize     = 1 << 40
)

// ways is how many cells a slice goes into. With three, two lost slices would
// share all of theirs in one repair of a few thousand.
const ways = 4

// CheckSize accepts the size of a table, or zero for none.
func CheckSize(size int64) error {
	if size < 0 || size > MaxSize || size%MinSize != 0 {
		return errors.New("the parity's size must be 0, or a whole number of MiB up to 1 TiB")
	}
	return nil
}

// Reach is how many lost slices a table of that size rebuilds: half its cells.
// Peeling works up to about 0.77 of them.
func Reach(size int64) int64 { return size / pack.SliceSize / 2 }

// Failure bounds the chance that a loss within reach cannot be rebuilt. That takes
// a set of lost slices none of which has a cell to itself. With m cells, the pairs
// among m/2 slices add up to (m²/8)(4/m)⁴ = 32/m², and all larger sets to less than
// that again; TestFailureBoundsTheSumOverAllStuckSets does the sum.
func Failure(size int64) float64 {
	if size == 0 {
		return 0
	}
	cells := float64(size / pack.SliceSize)
	return 64 / (cells * cells)
}

// salt is drawn for each table, so that what a repair shows of one says nothing of the next.
type salt [16]byte

type mapping struct {
	hasher  seal.Hasher
	quarter uint64
}

func newMapping(key seal.Key, s salt, size int64) mapping {
	return mapping{seal.NewHasher(key.Derive("fs parity "+hex.EncodeToString(s[:]), 0)), uint64(size) / pack.SliceSize / ways}
}

func (m mapping) cells(id pack.ID, slice uint32) (cells [ways]int) {
	var place [len(id) + 5]byte
	copy(place[:], id[:])
	binary.BigEndian.PutUint32(place[len(id):], slice)
	for way := range cells {
		place[len(place)-1] = byte(way)
		cells[way] = int(uint64(way)*m.quarter + m.hasher.Sum(place[:])%m.quarter)
	}
	return cells
}
