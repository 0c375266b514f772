package pack

import (
	"container/list"
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/seal"
)

const (
	blockSlices = 16
	blockSize   = blockSlices * Payload
	// runBlocks is the most that one request fetches.
	runBlocks = 16
	// remoteBlocks is the least that a remote store is asked for. What was
	// written together, such as a folder's small files, is mostly read together.
	remoteBlocks    = 8
	parallelFetches = 96
)

type blockKey struct {
	pack   ID
	number uint32
}

// block does not change once ready is closed, so its users need no lock, and
// may keep using it after it was evicted.
type block struct {
	key     blockKey
	place   *list.Element
	ready   chan struct{}
	content []byte
	present int    // how many of its slices the store had
	bad     uint16 // which of those failed their check
	err     error
}

// Cache is the block cache. It holds only what it has verified.
type Cache struct {
	// Hits counts the blocks that a Read found ready, and Misses those that it waited for.
	Hits, Misses atomic.Uint64

	ctx     context.Context
	store   store.Store
	key     seal.Key
	unsent  *Writer
	limit   int
	slots   chan struct{}
	buffers sync.Pool

	mu     sync.Mutex
	blocks map[blockKey]*block
	recent list.List // of the blocks that are ready, the latest first
}

// NewCache returns a cache of size bytes, which also reads from a writer, if
// given one, what the store does not have yet.
func NewCache(ctx context.Context, s store.Store, key seal.Key, size int64, unsent *Writer) *Cache {
	limit := max(int(size/blockSize), 1)
	return &Cache{
		ctx: ctx, store: s, key: key, unsent: unsent, limit: limit, blocks: map[blockKey]*block{},
		slots:   make(chan struct{}, min(max(limit/runBlocks, 2), parallelFetches)),
		buffers: sync.Pool{New: func() any { return new([runBlocks * blockSlices * SliceSize]byte) }},
	}
}

// Size returns the bytes held.
func (c *Cache) Size() int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return int64(len(c.blocks)) * blockSize
}

// Read fills dst, which is as long as the span.
func (c *Cache) Read(span Span, dst []byte) error {
	if c.unsent != nil && c.unsent.read(span, dst) {
		return nil
	}
	at := int(span.Offset)
	for _, b := range c.request(span) {
		c.await(b)
		from := at % blockSize
		to := min(from+len(dst), blockSize)
		if err := b.vouch(from, to); err != nil {
			c.drop(b) // the store may be mended
			return err
		}
		n := copy(dst, b.content[from:to])
		dst, at = dst[n:], at+n
	}
	return nil
}

func (c *Cache) await(b *block) {
	select {
	case <-b.ready:
		c.Hits.Add(1)
	default:
		c.Misses.Add(1)
		<-b.ready
	}
}

func (b *block) vouch(from, to int) error {
	if b.err != nil {
		return b.err
	}
	for slice := from / Payload; slice*Payload < to; slice++ {
		if slice >= b.present {
			return &DamageError{Name(b.key.pack), Cut}
		} else if b.bad&(1<<slice) != 0 {
			return &DamageError{Name(b.key.pack), Changed}
		}
	}
	return nil
}

// Prefetch starts to fetch a span. It waits only if too many fetches are running.
func (c *Cache) Prefetch(span Span) {
	if c.unsent == nil || !c.unsent.has(span.Pack) {
		c.request(span)
	}
}

// request returns the span's blocks, having started to fetch those it lacked.
func (c *Cache) request(span Span) (wanted []*block) {
	first, last := span.Offset/blockSize, (span.End()-1)/blockSize
	from, to := first, last
	var runs [][]*block
	c.mu.Lock()
	if c.store.Remote() && c.limit >= 4*remoteBlocks && c.blocks[blockKey{span.Pack, last}] == nil {
		from, to = first-first%remoteBlocks, last-last%remoteBlocks+remoteBlocks-1
	}
	for number, joins := from, false; number <= to; number++ {
		key := blockKey{span.Pack, number}
		b := c.blocks[key]
		if b == nil {
			b = &block{key: key, ready: make(chan struct{})}
			c.blocks[key] = b
			if !joins || len(runs[len(runs)-1]) == runBlocks {
				runs = append(runs, nil)
			}
			runs[len(runs)-1], joins = append(runs[len(runs)-1], b), true
		} else if joins = false; b.place != nil {
			c.recent.MoveToFront(b.place)
		}
		if first <= number && number <= last {
			wanted = append(wanted, b)
		}
	}
	c.mu.Unlock()
	for _, run := range runs {
		c.slots <- struct{}{}
		go c.fetch(run)
	}
	return wanted
}

func (c *Cache) fetch(run []*block) {
	defer func() { <-c.slots }()
	buffer := c.buffers.Get().(*[runBlocks * blockSlices * SliceSize]byte)
	defer c.buffers.Put(buffer)
	id, slice := run[0].key.pack, run[0].key.number*blockSlices
	n, err := c.store.Get(c.ctx, Name(id), int64(slice)*SliceSize, buffer[:len(run)*blockSlices*SliceSize])
	if errors.Is(err, store.ErrMissing) {
		err = &DamageError{Name(id), Missing}
	}
	sealed, opener := buffer[:n], seal.OpenObject(c.key, Purpose, id)
	for _, b := range run {
		if b.err = err; err == nil {
			b.content = make([]byte, min(len(sealed)/SliceSize, blockSlices)*Payload)
		}
		for ; b.present*Payload < len(b.content); b.present, slice, sealed = b.present+1, slice+1, sealed[SliceSize:] {
			if _, ok := opener.Open(b.content[b.present*Payload:][:0], sealed[:SliceSize], slice); !ok {
				b.bad |= 1 << b.present
			}
		}
		c.admit(b)
		close(b.ready)
	}
}

func (c *Cache) admit(b *block) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if b.err != nil {
		delete(c.blocks, b.key)
		return
	}
	b.place = c.recent.PushFront(b)
	for len(c.blocks) > c.limit && c.recent.Len() > 0 {
		delete(c.blocks, c.recent.Remove(c.recent.Back()).(*block).key)
	}
}

// DropDamaged forgets the blocks that were fetched with flaws, for after a repair.
func (c *Cache) DropDamaged() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for key, b := range c.blocks {
		if b.place != nil && (b.bad != 0 || b.present < blockSlices) {
			delete(c.blocks, key)
			c.recent.Remove(b.place)
		}
	}
}

func (c *Cache) drop(b *block) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.blocks[b.key] == b {
		delete(c.blocks, b.key)
		c.recent.Remove(b.place)
	}
}
