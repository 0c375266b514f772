package edge

import (
	"math/bits"
	"math/rand/v2"
)

const (
	leastSlots   = 64
	slotsPerLine = 4
)

// index is a hash table with linear probing. Unlike with a map, the slot of a name
// can be fetched from memory ahead of its use.
type index[Name ~uint64, Value any] struct {
	slots []slot[Name, Value]
	used  int
	// multiplier is random, so that names cannot be chosen to collide.
	multiplier uint64
}

// slot is empty if it has no value.
type slot[Name ~uint64, Value any] struct {
	name  Name
	value *Value
}

func newIndex[Name ~uint64, Value any]() index[Name, Value] {
	return index[Name, Value]{slots: make([]slot[Name, Value], leastSlots), multiplier: rand.Uint64() | 1}
}

func (x *index[Name, Value]) start(name Name) int {
	high, low := bits.Mul64(uint64(name), x.multiplier)
	place, _ := bits.Mul64((high^low)*x.multiplier, uint64(len(x.slots)))
	return int(place)
}

// wrap relies on the number of slots being a power of two.
func (x *index[Name, Value]) wrap(i int) int { return i & (len(x.slots) - 1) }

// place is where a name is, or would go.
func (x *index[Name, Value]) place(name Name) int {
	i := x.start(name)
	for x.slots[i].value != nil && x.slots[i].name != name {
		i = x.wrap(i + 1)
	}
	return i
}

// touch reads the two cache lines in which the search for a name mostly ends.
func (x *index[Name, Value]) touch(name Name) int {
	i := x.start(name)
	return int(x.slots[i].name + x.slots[x.wrap(i+slotsPerLine)].name)
}

func (x *index[Name, Value]) get(name Name) *Value { return x.slots[x.place(name)].value }

func (x *index[Name, Value]) set(name Name, value *Value) {
	s := &x.slots[x.place(name)]
	if s.value == nil {
		x.used++
	}
	if s.name, s.value = name, value; 3*x.used > 2*len(x.slots) {
		x.grow()
	}
}

func (x *index[Name, Value]) grow() {
	old := x.slots
	x.slots = make([]slot[Name, Value], 2*len(old))
	for _, s := range old {
		if s.value != nil {
			x.slots[x.place(s.name)] = s
		}
	}
}

// delete takes a name that is there, and moves later ones up to close the gap.
func (x *index[Name, Value]) delete(name Name) {
	gap := x.place(name)
	for i := x.wrap(gap + 1); x.slots[i].value != nil; i = x.wrap(i + 1) {
		if x.wrap(i-x.start(x.slots[i].name)) >= x.wrap(i-gap) {
			x.slots[gap], gap = x.slots[i], i
		}
	}
	x.slots[gap] = slot[Name, Value]{}
	x.used--
}
