package check

import (
	"context"
	"errors"
	"sync"

	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/seal"
)

const (
	parallelReads = 12
	readSlices    = 1024
)

// breakage is what is wrong with a pack, if it has a cause.
type breakage struct {
	cause   string
	present uint32
	changed []uint32
}

// readPacks verifies every slice, also those that no file uses any more.
func (c *checker) readPacks(ctx context.Context, progress Progress) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var total int64
	queue := make(chan pack.ID, len(c.census.table))
	for id, usage := range c.census.table {
		if usage.Live > 0 { // the others are about to go, and may never have been sent
			total += int64(usage.Slices) * pack.SliceSize
			queue <- id
		}
	}
	close(queue)
	c.broken = map[pack.ID]breakage{}
	var mu sync.Mutex
	var readers sync.WaitGroup
	for range min(parallelReads, len(queue)) {
		readers.Go(func() {
			var buffer []byte
			for id := range queue {
				slices := c.census.table[id].Slices
				if size := int(min(slices, readSlices)) * pack.SliceSize; len(buffer) < size {
					buffer = make([]byte, size)
				}
				b, err := c.readPack(ctx, id, slices, buffer)
				if err != nil {
					fail(err)
					return
				}
				mu.Lock()
				if b.cause != "" {
					c.broken[id] = b
					c.note(Damage{Object: pack.Name(id), Cause: b.cause})
				}
				c.report.Packs++
				c.report.Bytes += int64(slices) * pack.SliceSize
				progress(c.report.Bytes, total)
				mu.Unlock()
			}
		})
	}
	readers.Wait()
	return context.Cause(ctx)
}

func (c *checker) readPack(ctx context.Context, id pack.ID, slices uint32, buffer []byte) (b breakage, err error) {
	opener := seal.OpenObject(c.snapshot.Key, pack.Purpose, id)
	for b.present < slices && ctx.Err() == nil {
		wanted := buffer[:min(slices-b.present, readSlices)*pack.SliceSize]
		n, err := c.fs.Volume.Store().Get(ctx, pack.Name(id), int64(b.present)*pack.SliceSize, wanted)
		if errors.Is(err, store.ErrMissing) {
			err = c.fs.Volume.Explain(&pack.DamageError{Object: pack.Name(id), Cause: pack.Missing})
			if errors.As(err, new(*pack.DamageError)) {
				return breakage{cause: pack.Missing}, nil
			}
		}
		if err != nil {
			return b, err
		}
		for rest := wanted[:n]; len(rest) >= pack.SliceSize; rest, b.present = rest[pack.SliceSize:], b.present+1 {
			if _, ok := opener.Open(rest[:0], rest[:pack.SliceSize], b.present); !ok {
				b.cause, b.changed = pack.Changed, append(b.changed, b.present)
			}
		}
		if n < len(wanted) {
			b.cause = pack.Cut
			break
		}
	}
	return b, ctx.Err()
}
