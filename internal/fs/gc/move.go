package gc

import (
	"cmp"
	"context"
	"errors"

	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/fs/tree"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

// mover goes through the tree leaf by leaf, and so puts each file's data in order.
type mover struct {
	fs      *vfs.FS
	victims map[pack.ID]bool
	damage  error
}

type fileExtent struct {
	ino uint64
	rows.Extent
}

func (m *mover) moveAll(ctx context.Context) error {
	for from := ""; ; {
		var next string
		var extents []fileExtent
		err := m.admit(ctx)
		if err == nil {
			err = m.fs.Volume.Update(func(tx *tree.Tx) error {
				next, extents = m.visitLeaf(tx, from)
				return nil
			})
		}
		if errors.Is(err, integrity.ErrTampered) {
			ino, _, _ := rows.Split(from)
			m.note(ino, err)
		} else if err == nil {
			err = m.moveExtents(ctx, extents)
		}
		if err != nil && !errors.Is(err, integrity.ErrTampered) {
			return err
		}
		if from = next; next == "" {
			return nil
		}
	}
}

// admit ends a round that has outgrown the store's reserve.
func (m *mover) admit(ctx context.Context) error {
	v := m.fs.Volume
	if err := cmp.Or(ctx.Err(), v.Admit(ctx.Done(), volume.FreesRoom, 0)); err != nil {
		return err
	}
	if err := v.Health(); errors.Is(err, store.ErrFull) {
		return err
	}
	return nil
}

func (m *mover) visitLeaf(tx *tree.Tx, from string) (next string, extents []fileExtent) {
	next = tx.Relocate(from, func(id pack.ID) bool { return m.victims[id] })
	tx.Scan(from, cmp.Or(next, rows.End(1<<64-1, 0xfe)), func(key, value string) bool {
		if ino, kind, _ := rows.Split(key); kind == rows.KindExtent {
			if e := rows.DecodeExtent(key, value); m.victims[e.Span.Pack] {
				extents = append(extents, fileExtent{ino, e})
			}
		}
		return true
	})
	return next, extents
}

func (m *mover) moveExtents(ctx context.Context, extents []fileExtent) error {
	v := m.fs.Volume
	fetched, ahead := 0, int64(0)
	for _, e := range extents {
		for ; fetched < len(extents) && ahead < v.Options().BlockCache/8; fetched++ {
			v.Blocks.Prefetch(extents[fetched].Span)
			ahead += fetchCost(extents[fetched].Span)
		}
		ahead -= fetchCost(e.Span)
		if err := m.admit(ctx); err != nil {
			return err
		}
		if err := m.fs.Move(e.ino, e.Extent); errors.Is(err, integrity.ErrTampered) {
			m.note(e.ino, err)
		} else if err != nil {
			return err
		}
	}
	return nil
}

func fetchCost(span pack.Span) int64 { return max(int64(span.Length), 512<<10) }

func (m *mover) note(ino uint64, err error) {
	if err = m.fs.Volume.Explain(err); errors.Is(err, integrity.ErrTampered) {
		m.fs.Volume.Alarm(m.fs.Path(ino, ""), err)
	}
	m.damage = cmp.Or(m.damage, err)
}
