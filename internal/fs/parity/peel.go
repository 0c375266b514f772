package parity

// place names a slice by its member's number in a list, and its own.
type place uint64

func placeOf(member int, slice uint32) place { return place(member)<<32 | place(slice) }
func (p place) member() int                  { return int(p >> 32) }
func (p place) slice() uint32                { return uint32(p) }

// peeler works out the order in which lost slices can be had. Its memory does not
// grow with the loss: the XOR of a cell's places is the place, once only one is left.
type peeler struct {
	cellsOf func(place) [ways]int
	counts  []uint64
	places  []place
}

func newPeeler(m mapping, members []Member) *peeler {
	return &peeler{
		cellsOf: func(p place) [ways]int { return m.cells(members[p.member()].ID, p.slice()) },
		counts:  make([]uint64, m.quarter*ways), places: make([]place, m.quarter*ways),
	}
}

func (p *peeler) lose(lost place) {
	for _, cell := range p.cellsOf(lost) {
		p.counts[cell]++
		p.places[cell] ^= lost
	}
}

// peel offers each cell that holds just one lost slice. If solve turns it down, the
// slice may still be had from another of its cells.
func (p *peeler) peel(solve func(lost place, cell int) bool) {
	var ready []int
	for cell, count := range p.counts {
		if count == 1 {
			ready = append(ready, cell)
		}
	}
	for ; len(ready) > 0; ready = ready[1:] {
		lost := p.places[ready[0]]
		if p.counts[ready[0]] != 1 || !solve(lost, ready[0]) {
			continue
		}
		for _, cell := range p.cellsOf(lost) {
			p.places[cell] ^= lost
			if p.counts[cell]--; p.counts[cell] == 1 {
				ready = append(ready, cell)
			}
		}
	}
}
