package vfs

import (
	"errors"
	"slices"
	"syscall"

	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/tree"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
)

var errTrimming = errors.New("the file still has extents past its end")

func writable(n *rows.Inode) error {
	switch {
	case n.IsDir():
		return syscall.EISDIR
	case n.Type() != syscall.S_IFREG:
		return syscall.EINVAL
	case n.Trimming != 0:
		return errTrimming
	}
	return nil
}

func (t *txn) file(ino uint64) (*rows.Inode, error) {
	n, err := t.inode(ino)
	if err != nil {
		return nil, err
	}
	return n, writable(n)
}

// whenTrimmed runs change, finishing first any truncation that is in its way.
func (f *FS) whenTrimmed(interrupt Interrupt, ino uint64, change func() error) error {
	for {
		if err := change(); !errors.Is(err, errTrimming) {
			return err
		}
		if err := f.update(interrupt, volume.FreesRoom, func(t *txn) error {
			n, err := t.inode(ino)
			if err == nil {
				t.trim(n)
			}
			return err
		}); err != nil {
			return err
		}
	}
}

// Write stores all of data or none. It reads no old data, whatever the alignment.
func (f *FS) Write(interrupt Interrupt, ino, offset uint64, data []byte) error {
	_, err := f.WriteWith(interrupt, ino, offset, data, Writing{})
	return err
}

// Writing is what else a write does, in the same step.
type Writing struct {
	// Append puts the data at the file's end, whatever the offset.
	Append bool
	// DropSetID clears the set-id bits and the capabilities. DropCapabilities clears
	// only the latter, which a write by root does too.
	DropSetID, DropCapabilities bool
}

// WriteWith is Write, and returns where the data went.
func (f *FS) WriteWith(interrupt Interrupt, ino, offset uint64, data []byte, how Writing) (uint64, error) {
	if len(data) == 0 {
		return offset, nil
	}
	if err := f.Volume.Admit(interrupt, volume.NeedsRoom, len(data)+rowsCost); err != nil {
		return 0, f.report(err, ino, "")
	}
	err := f.Volume.WithData(data, func(spans []pack.Span) error {
		return f.whenTrimmed(interrupt, ino, func() error {
			return f.Volume.Update(func(tx *tree.Tx) error {
				return f.run(tx, func(t *txn) error {
					n, err := t.file(ino)
					if err != nil {
						return err
					}
					if how.Append {
						offset = n.Size
					}
					if offset > MaxSize-uint64(len(data)) {
						return syscall.EFBIG
					}
					if how.DropSetID {
						t.dropSetID(n)
					} else if how.DropCapabilities {
						t.dropCapabilities(n)
					}
					t.place(n, offset, spans)
					n.Size = max(n.Size, offset+uint64(len(data)))
					t.modify(n)
					return nil
				})
			})
		})
	})
	if err == nil {
		f.BytesWritten.Add(uint64(len(data)))
	}
	return offset, f.report(err, ino, "")
}

// Allocate is fallocate. With zero the range becomes a hole, and with grow the
// file reaches at least to its end. No room is set aside: each write takes new room.
func (f *FS) Allocate(interrupt Interrupt, ino, offset, length uint64, zero, grow bool) (err error) {
	end := offset + length
	if offset > MaxSize || length > MaxSize || end > MaxSize {
		return syscall.EFBIG
	}
	for err == nil && offset < end {
		err = f.whenTrimmed(interrupt, ino, func() error {
			return f.update(interrupt, volume.Room(!zero), func(t *txn) error {
				n, err := t.file(ino)
				if err != nil {
					return err
				}
				reached := end
				if zero {
					reached = t.punch(n, offset, end, batch)
				}
				if zero || grow && end > n.Size {
					t.modify(n)
				}
				if t.touch(n); grow {
					n.Size = max(n.Size, reached)
				}
				t.Then(func() { offset = reached })
				return nil
			})
		})
	}
	return f.report(err, ino, "")
}

// Move writes an extent's bytes anew, so that its pack can go. Parts of the
// extent that have been overwritten or freed meanwhile are left as they are.
func (f *FS) Move(ino uint64, old rows.Extent) error {
	data := make([]byte, old.Span.Length)
	if err := f.Volume.Blocks.Read(old.Span, data); err != nil {
		// As in Read, the pack may be gone by right.
		_, parts, lost := f.locate(ino, old.Start, old.End(), unlimited)
		if (lost == nil || errors.Is(lost, syscall.ENOENT)) &&
			!slices.ContainsFunc(parts, func(e rows.Extent) bool { return e.Span.Pack == old.Span.Pack }) {
			return nil
		}
		return err
	}
	return f.Volume.WithData(data, func(spans []pack.Span) error {
		at := old.Start
		for _, span := range spans {
			fresh := rows.Extent{Start: at, Span: span}
			for at < fresh.End() {
				if err := f.Volume.Update(func(tx *tree.Tx) error {
					return f.run(tx, func(t *txn) error {
						reached := t.moveNext(ino, old, fresh.Clip(at, MaxSize))
						t.Then(func() { at = reached })
						return nil
					})
				}); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

// moveNext replaces the first part of old that the file still has within fresh.
func (t *txn) moveNext(ino uint64, old, fresh rows.Extent) (reached uint64) {
	for _, e := range t.extents(ino, fresh.Start, fresh.End(), unlimited) {
		part := e.Clip(fresh.Start, fresh.End())
		if n, err := t.inode(ino); err == nil && part == old.Clip(part.Start, part.End()) {
			t.place(n, part.Start, []pack.Span{fresh.Clip(part.Start, part.End()).Span})
			return part.End()
		}
	}
	return fresh.End()
}
