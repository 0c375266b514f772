package index

import "github.com/cloakroom/cloakroom/internal/cache/heap"

func (t *Table) insert(hash uint32, ref heap.Ref) error {
	for _, displace := range [2]bool{false, true} {
		for _, second := range [2]bool{false, true} {
			if displace {
				if err := t.displaceFrom(t.bucketOf(hash, second)); err != nil {
					return err
				}
			}
			added, err := t.addIfRoom(entry{hash: hash, second: second, ref: ref})
			if added {
				t.count(+1)
			}
			if added || err != nil {
				return err
			}
		}
	}
	return ErrFull
}

func (t *Table) addIfRoom(e entry) (bool, error) {
	number := t.bucketOf(e.hash, e.second)
	b, err := asBucket(t.tree.Peek(number))
	if err != nil || b.used() == bucketSlots {
		return false, err
	}
	if b, err = asBucket(t.tree.Edit(number)); err != nil {
		return false, err
	}
	b.add(e)
	return true, nil
}

// displaceFrom moves one entry of a bucket to its other bucket, if any can go.
func (t *Table) displaceFrom(number uint32) error {
	b, err := asBucket(t.tree.Peek(number))
	if err != nil {
		return err
	}
	before := *b
	for slot := range bucketSlots {
		e := before.entry(slot)
		e.second = !e.second
		if e.ref == 0 || t.bucketOf(e.hash, e.second) == number {
			continue
		}
		if moved, err := t.addIfRoom(e); err != nil {
			return err
		} else if !moved {
			continue
		}
		if b, err = asBucket(t.tree.Edit(number)); err != nil {
			return err
		}
		b.set(slot, entry{})
		break
	}
	return nil
}
