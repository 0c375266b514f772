package parity

import (
	"crypto/rand"
	"crypto/subtle"
	"fmt"
	"maps"

	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/seal"
)

// Member is a pack that the parity answers for.
type Member struct {
	ID     pack.ID
	Slices uint32
}

// Code is a table and the list of what is in it, for one goroutine at a time.
type Code struct {
	mapping
	salt salt
	size int64
	// table is nil if only the list is wanted.
	table   []byte
	members map[pack.ID]uint32
	// omitted has the members that are not in the table, as they were damaged when it was made.
	omitted map[pack.ID]bool
	// exposed means that the mapping is no longer wholly secret. See Exposed.
	exposed bool
}

// NewCode returns an empty table under a new mapping.
func NewCode(key seal.Key, size int64) (*Code, error) {
	if err := CheckSize(size); err != nil {
		return nil, err
	}
	var s salt
	_, _ = rand.Read(s[:]) // never fails: it ends the process instead
	c := newList(key, s, size)
	return c, c.allocate()
}

func newList(key seal.Key, s salt, size int64) *Code {
	return &Code{mapping: newMapping(key, s, size), salt: s, size: size, members: map[pack.ID]uint32{}, omitted: map[pack.ID]bool{}}
}

// allocate keeps the table off the Go heap, whose growth it would otherwise double.
func (c *Code) allocate() (err error) {
	var machine unix.Sysinfo_t
	if unix.Sysinfo(&machine) == nil && uint64(c.size) > machine.Totalram*uint64(machine.Unit)/2 {
		return fmt.Errorf("%d MiB of parity are too much for this machine, as a repair holds them in memory twice", c.size>>20)
	}
	if c.table, err = unix.Mmap(-1, 0, int(c.size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE); err != nil {
		return fmt.Errorf("no memory for %d MiB of parity: %w", c.size>>20, err)
	}
	_ = unix.Madvise(c.table, unix.MADV_HUGEPAGE) // it only saves time
	return nil
}

// Close frees the table. The code may be nil.
func (c *Code) Close() {
	if c != nil && c.table != nil {
		_ = unix.Munmap(c.table) // it fails only for what was not mapped
		c.table = nil
	}
}

func (c *Code) clone() (*Code, error) {
	twin := *c
	twin.members, twin.omitted = maps.Clone(c.members), maps.Clone(c.omitted)
	err := twin.allocate()
	copy(twin.table, c.table)
	return &twin, err
}

func (c *Code) cell(number int) []byte { return c.table[number*pack.SliceSize:][:pack.SliceSize] }

// toggle puts slices into the table, or takes them out.
func (c *Code) toggle(id pack.ID, first uint32, sealed []byte) {
	if c.table == nil {
		return
	}
	for into := c.cellsOf(id, first); len(sealed) > 0; sealed = sealed[pack.SliceSize:] {
		first++
		next := c.cellsOf(id, first)
		spread((*block)(sealed), &into, &next)
		into = next
	}
}

type block = [pack.SliceSize]byte

func (c *Code) cellsOf(id pack.ID, slice uint32) (cells [ways]*block) {
	for way, number := range c.cells(id, slice) {
		cells[way] = (*block)(c.cell(number))
	}
	return cells
}

func spreadPlainly(from *block, into *[ways]*block) {
	for _, cell := range into {
		subtle.XORBytes(cell[:], cell[:], from[:])
	}
}

// Add takes in those slices of a pack that it does not have yet, and tells whether there were any.
func (c *Code) Add(id pack.ID, sealed []byte) bool {
	known, slices := c.members[id], uint32(len(sealed)/pack.SliceSize)
	if slices <= known || c.omitted[id] {
		return false
	}
	c.toggle(id, known, sealed[known*pack.SliceSize:])
	c.members[id] = slices
	return true
}

// remove needs all of the member's slices, or none if it is omitted.
func (c *Code) remove(id pack.ID, sealed []byte) {
	c.toggle(id, 0, sealed)
	delete(c.members, id)
	delete(c.omitted, id)
}

func (c *Code) list() []Member {
	members := make([]Member, 0, len(c.members))
	for id, slices := range c.members {
		members = append(members, Member{id, slices})
	}
	return members
}
