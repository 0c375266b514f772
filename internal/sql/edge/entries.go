package edge

import (
	"encoding/binary"

	"github.com/cloakroom/cloakroom/internal/sql/clue"
)

// What an entry and a tag cost beyond their bytes, index slots included.
const (
	entryOverhead = 224
	tagOverhead   = 80
)

type entry struct {
	key          clue.Key
	sealed       []byte
	postings     []posting
	older, newer *entry
	used         bool
}

// posting links the entries that share a tag.
type posting struct {
	tag        clue.Tag
	entry      *entry
	prev, next *posting
}

func (e *entry) cost() int64 {
	return int64(entryOverhead + cap(e.sealed) + tagOverhead*len(e.postings))
}

// stem is the front of a key. Of two keys with one stem, only the later is held.
type stem uint64

func stemOf(key clue.Key) stem { return stem(binary.BigEndian.Uint64(key[:])) }

// entries finds results by key and by tag, and evicts by second chance.
type entries struct {
	byKey        index[stem, entry]
	byTag        index[clue.Tag, posting]
	queue        entry // the ring's sentinel; its newer is the oldest entry
	bytes, limit int64
	// touched keeps the compiler from dropping reads that are only made ahead of time.
	touched int
}

func newEntries(limit int64) *entries {
	s := &entries{byKey: newIndex[stem, entry](), byTag: newIndex[clue.Tag, posting](), limit: limit}
	s.queue.older, s.queue.newer = &s.queue, &s.queue
	return s
}

func (s *entries) get(key clue.Key) *entry {
	if e := s.byKey.get(stemOf(key)); e != nil && e.key == key {
		return e
	}
	return nil
}

func (s *entries) add(fill clue.Fill) {
	if old := s.byKey.get(stemOf(fill.Key)); old != nil {
		s.remove(old)
	}
	// The copy lets go of the message that the result came in.
	e := &entry{key: fill.Key, sealed: append([]byte(nil), fill.Sealed...), postings: make([]posting, len(fill.Tags))}
	if e.cost() > s.limit {
		return
	}
	for s.bytes+e.cost() > s.limit {
		s.evict()
	}
	for i, tag := range fill.Tags {
		p := &e.postings[i]
		*p = posting{tag: tag, entry: e, next: s.byTag.get(tag)}
		if p.next != nil {
			p.next.prev = p
		}
		s.byTag.set(tag, p)
	}
	s.byKey.set(stemOf(e.key), e)
	s.bytes += e.cost()
	s.enqueue(e)
}

func (s *entries) drop(key clue.Key) {
	if e := s.get(key); e != nil {
		s.remove(e)
	}
}

func (s *entries) evict() {
	for s.queue.newer.used {
		e := s.queue.newer
		e.used = false
		e.dequeue()
		s.enqueue(e)
	}
	s.remove(s.queue.newer)
}

func (s *entries) enqueue(e *entry) {
	e.older, e.newer = s.queue.older, &s.queue
	e.older.newer, s.queue.older = e, e
}

func (e *entry) dequeue() { e.older.newer, e.newer.older = e.newer, e.older }

func (s *entries) remove(e *entry) {
	for i := range e.postings {
		p := &e.postings[i]
		if p.next != nil {
			p.next.prev = p.prev
		}
		switch {
		case p.prev != nil:
			p.prev.next = p.next
		case p.next != nil:
			s.byTag.set(p.tag, p.next)
		default:
			s.byTag.delete(p.tag)
		}
	}
	e.dequeue()
	s.byKey.delete(stemOf(e.key))
	s.bytes -= e.cost()
}
