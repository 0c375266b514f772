package edge

import (
	"slices"

	"github.com/cloakroom/cloakroom/internal/sql/clue"
)

// stride is how many tags are matched together. What they touch fits the first cache.
const stride = 64

// dropTagged removes every entry that has one of the tags.
func (s *entries) dropTagged(tags []clue.Tag) (dropped uint64) {
	for some := range slices.Chunk(tags, stride) {
		for _, tag := range s.match(some, make([]clue.Tag, 0, stride)) {
			for p := s.byTag.get(tag); p != nil; p = s.byTag.get(tag) {
				s.remove(p.entry)
				dropped++
			}
		}
	}
	return dropped
}

// match appends the tags that some entry has, and reads what removing the first such
// entry will write. In a large edge each of those reads misses the processor's
// caches. Within one short loop they do not depend on each other, so they overlap.
func (s *entries) match(tags, matched []clue.Tag) []clue.Tag {
	var sum int
	for _, tag := range tags {
		sum += s.byTag.touch(tag)
	}
	found := make([]*posting, 0, stride)
	for _, tag := range tags {
		if p := s.byTag.get(tag); p != nil {
			matched, found = append(matched, tag), append(found, p)
		}
	}
	for _, p := range found {
		sum += len(p.entry.postings) + int(p.entry.key[0])
	}
	for _, p := range found {
		sum += s.touchNeighbours(p.entry)
	}
	s.touched = sum
	return matched
}

func (s *entries) touchNeighbours(e *entry) int {
	sum := s.byKey.touch(stemOf(e.key)) + len(e.older.postings) + len(e.newer.postings)
	for _, p := range e.postings {
		if p.next != nil {
			sum += int(p.next.tag)
		}
		if p.prev != nil {
			sum += int(p.prev.tag)
		} else {
			sum += s.byTag.touch(p.tag)
		}
	}
	return sum
}
