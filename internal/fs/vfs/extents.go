package vfs

import (
	"math"

	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/rows"
)

const (
	// batch is how many rows one step of a long removal takes.
	batch     = 1024
	unlimited = math.MaxInt
)

// scanExtents visits those that end after from, in order.
func (t *txn) scanExtents(ino, from uint64, visit func(rows.Extent) bool) {
	t.Scan(rows.NumberKey(ino, rows.KindExtent, from+1), rows.End(ino, rows.KindExtent), func(key, value string) bool {
		return visit(rows.DecodeExtent(key, value))
	})
}

// extents returns up to limit that overlap a range, whole.
func (t *txn) extents(ino, from, to uint64, limit int) (found []rows.Extent) {
	if from >= to {
		return nil
	}
	t.scanExtents(ino, from, func(e rows.Extent) bool {
		if e.Start < to {
			found = append(found, e)
		}
		return e.End() < to && len(found) < limit
	})
	return found
}

// punch frees a range, or its first limit extents, and returns how far it got.
func (t *txn) punch(n *rows.Inode, from, to uint64, limit int) (reached uint64) {
	found := t.extents(n.Ino, from, to, limit)
	for _, e := range found {
		t.Delete(e.Key(n.Ino))
		for _, kept := range []rows.Extent{e.Clip(0, from), e.Clip(to, MaxSize)} {
			if kept.Span.Length > 0 {
				t.Put(kept.Key(n.Ino), kept.Span.Encode())
			}
		}
		freed := e.Clip(from, to).Span
		t.fs.Volume.Unrefer(t.Tx, freed)
		n.Allocated -= uint64(freed.Length)
	}
	t.save(n)
	if len(found) == limit {
		return min(found[limit-1].End(), to)
	}
	return to
}

// place makes spans the content of a file from offset on.
func (t *txn) place(n *rows.Inode, offset uint64, spans []pack.Span) {
	end := offset
	for _, span := range spans {
		end += uint64(span.Length)
	}
	// An extent that ends right at offset is one that punch leaves alone.
	beforeKey := rows.NumberKey(n.Ino, rows.KindExtent, offset)
	value, _ := t.Get(beforeKey)
	before := rows.DecodeExtent(beforeKey, value)
	t.punch(n, offset, end, unlimited)
	for _, span := range spans {
		t.fs.Volume.Refer(t.Tx, span)
		n.Allocated += uint64(span.Length)
		e := rows.Extent{Start: offset, Span: span}
		if before.Span.Length > 0 && before.Span.Pack == span.Pack && before.Span.End() == span.Offset {
			t.Delete(beforeKey)
			e = before
			e.Span.Length += span.Length
		}
		t.Put(e.Key(n.Ino), e.Span.Encode())
		offset = e.End()
	}
}
