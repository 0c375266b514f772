package vfs

import (
	"slices"
	"syscall"

	"github.com/cloakroom/cloakroom/internal/fs/rows"
)

// locate returns the file's size and up to limit parts of a range, as of one moment.
func (f *FS) locate(ino, from, to uint64, limit int) (size uint64, parts []rows.Extent, err error) {
	err = f.view(func(t *txn) error {
		n, err := t.inode(ino)
		switch {
		case err != nil:
			return err
		case n.IsDir():
			return syscall.EISDIR
		case n.Links == 0 && f.closing.Load():
			return syscall.ESTALE // its extents may be going, which would read as zeros
		}
		size, parts = n.Size, t.extents(ino, from, min(to, n.Size), limit)
		for i := range parts {
			parts[i] = parts[i].Clip(from, min(to, size))
		}
		return nil
	})
	return size, parts, err
}

// Read fills dst from offset on, and reads less only at the file's end.
func (f *FS) Read(ino, offset uint64, dst []byte) (int, error) {
	return f.read(ino, offset, dst, false)
}

// plannedRead is the usual size of one.
const plannedRead = 32 << 10

// PlanRead is Read in two steps, for a caller who runs many reads at once. The
// first shows them to read-ahead in their order, and waits while so many are under
// way that they would evict each other's blocks. The second must be taken, once.
func (f *FS) PlanRead(ino, offset uint64, length uint32) (read func(dst []byte) (int, error)) {
	f.planned <- struct{}{}
	offset = min(offset, MaxSize)
	if len(f.planned) <= cap(f.planned)/2 { // else the store is kept busy without it
		f.readAhead(ino, offset, offset+uint64(length), MaxSize)
	}
	return func(dst []byte) (int, error) {
		defer func() { <-f.planned }()
		return f.read(ino, offset, dst, true)
	}
}

func (f *FS) read(ino, offset uint64, dst []byte, planned bool) (int, error) {
	offset = min(offset, MaxSize)
	end := offset + uint64(len(dst))
	var failed rows.Extent
	var failure error
	for {
		size, parts, err := f.locate(ino, offset, end, unlimited)
		if err != nil || offset >= size {
			return 0, f.report(err, ino, "")
		}
		// A pack may rightly be deleted while we read, once its data has moved.
		// So a failure counts only if the file still points there afterwards.
		if failure != nil && slices.Contains(parts, failed) {
			return 0, f.report(failure, ino, "")
		}
		if failure == nil && !planned {
			f.readAhead(ino, offset, end, size)
		}
		n := min(end, size) - offset
		if failed, failure = f.gather(parts, offset, dst[:n]); failure == nil {
			f.BytesRead.Add(n)
			return int(n), nil
		}
	}
}

func (f *FS) gather(parts []rows.Extent, offset uint64, dst []byte) (failed rows.Extent, err error) {
	if len(parts) > 1 {
		for _, part := range parts {
			f.Volume.Blocks.Prefetch(part.Span)
		}
	}
	filled := uint64(0)
	for _, part := range parts {
		clear(dst[filled : part.Start-offset])
		filled = part.End() - offset
		if err := f.Volume.Blocks.Read(part.Span, dst[part.Start-offset:filled]); err != nil {
			return part, err
		}
	}
	clear(dst[filled:])
	return failed, nil
}

// Seek returns where the next hole, or the next data, is from offset on.
func (f *FS) Seek(ino, offset uint64, hole bool) (uint64, error) {
	for at := offset; ; {
		size, parts, err := f.locate(ino, at, MaxSize, 64)
		switch {
		case err != nil:
			return 0, f.report(err, ino, "")
		case offset >= size || !hole && len(parts) == 0:
			return 0, syscall.ENXIO
		case !hole:
			return parts[0].Start, nil
		case len(parts) == 0:
			return min(at, size), nil
		}
		for _, part := range parts {
			if part.Start > at {
				return at, nil
			}
			at = part.End()
		}
	}
}
