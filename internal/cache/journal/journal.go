// Package journal makes a group of writes to trusted memory all or nothing.
//
// Before a value is changed, its old bytes go into an undo log that lives in
// trusted memory too. Commit empties the log with one write. If the mutation
// fails, or its process dies, whoever holds the lock next puts the bytes back.
//
//	entry: | old bytes | offset (4) | length (4) |
package journal

import (
	"encoding/binary"
	"unsafe"

	"github.com/cloakroom/cloakroom/internal/cache/crashpoint"
	"github.com/cloakroom/cloakroom/internal/cache/region"
)

const trailerSize = 8

type state struct {
	used    int
	entries [3064]byte // the largest mutation saves 7 leaves and 12 segments
}

// Journal covers one shard's trusted memory.
type Journal struct {
	mem   []byte
	state *state
}

// New carves a journal for t, which is under 4 GiB.
func New(t *region.Trusted) *Journal {
	return &Journal{mem: t.Bytes(), state: region.New[state](t)}
}

// Save records *value, which the caller is about to change.
func Save[T any](j *Journal, value *T) {
	j.save(unsafe.Pointer(value), int(unsafe.Sizeof(*value)))
}

func (j *Journal) offsetOf(p unsafe.Pointer) int {
	return int(uintptr(p) - uintptr(unsafe.Pointer(&j.mem[0])))
}

func (j *Journal) save(p unsafe.Pointer, size int) {
	offset := j.offsetOf(p)
	entry := j.state.entries[j.state.used:][:size+trailerSize]
	copy(entry, j.mem[offset:offset+size])
	binary.LittleEndian.PutUint32(entry[size:], uint32(offset))
	binary.LittleEndian.PutUint32(entry[size+4:], uint32(size))
	crashpoint.Pass()
	j.state.used += len(entry)
	crashpoint.Pass()
}

// entryBefore decodes the entry that ends at end.
func (j *Journal) entryBefore(end int) (start, offset int, old []byte) {
	trailer := j.state.entries[end-trailerSize : end]
	start = end - trailerSize - int(binary.LittleEndian.Uint32(trailer[4:]))
	return start, int(binary.LittleEndian.Uint32(trailer)), j.state.entries[start : end-trailerSize]
}

// Covers reports whether the value at p has uncommitted changes.
func (j *Journal) Covers(p unsafe.Pointer) bool {
	for end := j.state.used; end > 0; {
		start, offset, _ := j.entryBefore(end)
		if offset == j.offsetOf(p) {
			return true
		}
		end = start
	}
	return false
}

// Commit makes the changes final.
func (j *Journal) Commit() {
	crashpoint.Pass()
	j.state.used = 0
	crashpoint.Pass()
}

// Undo takes back all uncommitted changes. If interrupted, it can be run again.
func (j *Journal) Undo() {
	for j.state.used > 0 {
		start, offset, old := j.entryBefore(j.state.used)
		copy(j.mem[offset:], old)
		crashpoint.Pass()
		j.state.used = start
	}
}
