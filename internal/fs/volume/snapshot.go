package volume

import (
	"fmt"
	"maps"

	"github.com/cloakroom/cloakroom/internal/fs/anchor"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/tree"
)

// DecodeUsage reads a row of the pack table.
func DecodeUsage(value string) anchor.Usage {
	var slices, live uint64
	rows.Unpack(value, &slices, &live)
	return anchor.Usage{Slices: uint32(slices), Live: int64(live)}
}

// snapshot writes the dirty nodes into packs, and calls taken, under the tree's
// lock, when v.current is the volume as it stands. With closing, all its packs
// are on their way to the store. Without, it is for the journal and must not
// need the store, so it leaves the pack table alone and carries every delta.
func (v *Volume) snapshot(closing bool, taken func()) error {
	return v.View(func(tx *tree.Tx) error {
		v.noteSizes(closing) // this may be repeated, so it need not wait for Then
		if closing {
			for id, delta := range v.deltas {
				if err := v.fold(tx, id, delta); err != nil {
					return err
				}
			}
		}
		tx.Then(func() {
			v.current.Tree = nil
			if span := tx.Flush(); span.Length > 0 {
				v.current.Tree = []byte(span.Encode())
			}
			v.noteSizes(closing)
			v.current.Sequence++
			v.current.Carry = maps.Clone(v.deltas)
			taken()
		})
		return nil
	})
}

func (v *Volume) noteSizes(closing bool) {
	for id, slices := range v.packs.Settle(closing) {
		v.deltas[id] = anchor.Usage{Slices: slices, Live: v.deltas[id].Live}
	}
}

// fold moves a delta into the pack table. It stays in the carry while the pack
// may gain users, or if the table is damaged there.
func (v *Volume) fold(tx *tree.Tx, id pack.ID, delta anchor.Usage) error {
	key := rows.PackKey(id)
	if v.packs.Busy(id) || tx.Damaged(key) {
		return nil
	}
	value, _ := tx.Get(key)
	before := DecodeUsage(value)
	after := anchor.Usage{Slices: max(before.Slices, delta.Slices), Live: before.Live + delta.Live}
	size := int64(after.Slices) * pack.SliceSize
	switch {
	case after.Live < 0 && tx.Complete():
		return fmt.Errorf("the count of live bytes of %s is below zero", pack.Name(id))
	case after.Live == 0:
		after.Slices = 0
		tx.Delete(key)
	default:
		tx.Put(key, rows.Pack(uint64(after.Slices), uint64(after.Live)))
	}
	tx.Then(func() {
		// The table's own writes have freed nodes since, perhaps in this pack.
		if rest := v.deltas[id].Live - delta.Live; rest == 0 {
			delete(v.deltas, id)
		} else {
			v.deltas[id] = anchor.Usage{Live: rest}
		}
		v.current.Stored += (int64(after.Slices) - int64(before.Slices)) * pack.SliceSize
		v.current.Live += delta.Live
		if after.Live == 0 {
			v.dead = append(v.dead, deadPack{id: id, size: size})
		}
	})
	return nil
}
