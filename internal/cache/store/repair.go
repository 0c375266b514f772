package store

import (
	"errors"

	"github.com/cloakroom/cloakroom/internal/cache/heap"
	"github.com/cloakroom/cloakroom/internal/cache/merkle"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

const (
	// Repairs give up after so many tries, since the arena may be changing under
	// them. Emptying the shard reads nothing from it, and so always works.
	repairTries = 4
	// All damage is counted, but one request reports only this much.
	alarmsPerRequest = 16
)

func (s *shard) alarm(damage error) {
	s.state.counters.integrityFailures++
	if len(s.alarms) < alarmsPerRequest {
		s.alarms = append(s.alarms, damage)
	}
}

// repair drops the part that err names, if it is tampering.
func (s *shard) repair(err error) {
	if err == nil || err == ErrNotFound || !errors.Is(err, integrity.ErrTampered) { //nolint:errorlint // a miss must not pay for errors.Is
		return
	}
	for range repairTries {
		s.rollBack()
		if err = s.drop(err); err == nil {
			s.restore()
			return
		}
	}
	s.rollBack()
	s.setCondition(needsReset)
	s.restore()
}

// drop returns any further damage that got in its way.
func (s *shard) drop(damage error) error {
	if record, ok := errors.AsType[*heap.DamageError](damage); ok {
		s.alarm(damage)
		return s.dropRecord(record.Hash, record.Ref)
	}
	if segment, ok := errors.AsType[*heap.SegmentError](damage); ok {
		s.alarm(damage)
		return s.salvage(segment.Segment)
	}
	s.setCondition(needsRecount)
	if !s.dropNode(damage) {
		s.setCondition(needsReset)
	}
	return nil
}

// dropRecord leaves it to the recount to find that a page is missing.
func (s *shard) dropRecord(hash uint32, ref heap.Ref) error {
	if s.isPage(ref) {
		s.setCondition(needsRecount)
	}
	return s.remove(hash, ref)
}

// dropNode reports whether it could drop the node that damage names, and any
// that blocked the way to its parent.
func (s *shard) dropNode(damage error) bool {
	const deepestCascade = 64
	blocked := []error{damage}
	s.alarm(damage)
	for range deepestCascade {
		node, _ := errors.AsType[*merkle.DamageError](blocked[len(blocked)-1])
		if err := s.tree.Drop(node); err != nil {
			s.alarm(err)
			blocked = append(blocked, err)
		} else if blocked = blocked[:len(blocked)-1]; len(blocked) == 0 {
			return true
		}
	}
	return false
}

// recount rebuilds the heap's and the index's totals from the buckets that are
// left, and drops all damaged nodes on the way. It reports whether it could.
func (s *shard) recount() bool {
	for range repairTries {
		var entries, pages int64
		exact := true
		s.heap.BeginCount()
		for bucket, drops := uint32(0), 0; bucket < s.table.Buckets(); {
			err := s.table.Visit(bucket, func(_ uint32, ref heap.Ref) {
				if entries++; s.isPage(ref) {
					pages++
				}
				s.heap.Count(ref)
			})
			if err == nil {
				bucket, drops = bucket+1, 0
				continue
			}
			if drops++; drops > 4*repairTries || !s.dropNode(err) {
				return false
			}
			// What was dropped may have held buckets that are counted already.
			exact = false
		}
		if exact {
			s.table.SetLen(entries)
			s.heap.EndCount()
			return pages == s.state.pages || s.discardOrder() == nil
		}
	}
	return false
}

type record struct {
	hash uint32
	ref  heap.Ref
}

// recordsIn appends to records those of a bucket that are wanted.
func (s *shard) recordsIn(records []record, bucket uint32, wanted func(heap.Ref) bool) ([]record, error) {
	err := s.table.Visit(bucket, func(hash uint32, ref heap.Ref) {
		if wanted(ref) {
			records = append(records, record{hash, ref})
		}
	})
	return records, err
}

// salvage empties a segment that cannot be walked, by way of the index.
func (s *shard) salvage(segment heap.Segment) (err error) {
	var records []record
	for bucket := range s.table.Buckets() {
		if records, err = s.recordsIn(records, bucket, func(ref heap.Ref) bool { return s.heap.Touches(ref, segment) }); err != nil {
			return err
		}
	}
	for _, r := range records {
		_, err := s.heap.Open(r.hash, r.ref)
		if err != nil || s.heap.Free() == 0 {
			err = s.dropRecord(r.hash, r.ref)
		} else {
			err = s.move(r.hash, r.ref, s.heap.StreamOf(r.ref))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// failWrite cleans up after a write that failed. If the cause was tampering, the
// key loses its item: a client that asked for no reply must not go on reading
// the value that it meant to replace.
func (s *shard) failWrite(r request, access Access, cause error) {
	if access&outdates == 0 && !errors.Is(cause, integrity.ErrTampered) {
		return
	}
	s.repair(cause)
	for range repairTries {
		ref, _, err := s.find(r, &Item{})
		if err == nil && ref != 0 {
			err = s.remove(r.hash, ref)
		}
		if err == nil {
			return
		}
		s.repair(err)
	}
	s.setCondition(needsReset)
	s.restore()
}
