package store

import (
	"github.com/cloakroom/cloakroom/internal/cache/heap"
	"github.com/cloakroom/cloakroom/internal/cache/journal"
	"github.com/cloakroom/cloakroom/internal/cache/ordered"
)

// pageNameStep is odd, so names take 2^32 steps to come round.
const pageNameStep = 0x9E3779B1

// pageStore keeps the ordered index's pages as records in a stream of their own,
// which is compacted but never evicted. A page's name is its hash in the table.
type pageStore struct{ *shard }

func (s *shard) isPage(ref heap.Ref) bool { return s.heap.StreamOf(ref) == heap.Pages }

func (p pageStore) locate(name ordered.Name) (heap.Ref, error) {
	return p.table.Find(uint32(name), func(ref heap.Ref) (bool, error) { return p.isPage(ref), nil })
}

func (p pageStore) Read(dst []byte, name ordered.Name) ([]byte, error) {
	ref, err := p.locate(name)
	if err != nil {
		return nil, err
	}
	content, err := p.heap.Open(uint32(name), ref)
	return append(dst, content...), err
}

// Begin needs no more than the reserve, as three pages fit in a segment.
func (p pageStore) Begin() error {
	if err := p.growIndex(); err != nil {
		return err
	}
	return p.makeRoom(0)
}

func (p pageStore) Commit() { p.heap.Commit() }

func (p pageStore) Create(content []byte) (ordered.Name, error) {
	for {
		p.state.lastPage += pageNameStep
		name := p.state.lastPage
		if taken, err := p.locate(name); err != nil {
			return 0, err
		} else if taken == 0 && name != 0 {
			p.countPages(+1)
			return name, p.relink(uint32(name), 0, p.write(name, content))
		}
	}
}

func (p pageStore) Replace(name ordered.Name, content []byte) error {
	old, err := p.locate(name)
	if err != nil {
		return err
	}
	return p.relink(uint32(name), old, p.write(name, content))
}

func (p pageStore) Delete(name ordered.Name) error {
	old, err := p.locate(name)
	if err != nil {
		return err
	}
	p.countPages(-1)
	return p.relink(uint32(name), old, 0)
}

func (p pageStore) write(name ordered.Name, content []byte) heap.Ref {
	return p.heap.Append(heap.Pages, uint32(name), append(p.heap.Draft(len(content)), content...), uint32(Never))
}

func (p pageStore) countPages(change int64) {
	journal.Save(p.journal, &p.state.pages)
	p.state.pages += change
}
