package verb

import (
	"strconv"

	"github.com/cloakroom/cloakroom/internal/cache/store"
)

// maxCounterFootprint is where memcached starts to split an item into chunks,
// and stops looking for a number in it.
const maxCounterFootprint = 512 << 10

// Step is a request to change a counter: an item whose value is a decimal number.
type Step struct {
	Delta uint64
	// Down subtracts Delta and stops at zero. Adding wraps at 64 bits.
	Down      bool
	Condition Condition

	// Retime gives an existing counter the expiry NewExpiry.
	Retime    bool
	NewExpiry store.Time

	// Create makes a missing counter, which starts at Initial with no step taken.
	Create        bool
	Initial       uint64
	InitialExpiry store.Time
}

// Counter is the outcome of a Step.
type Counter struct {
	Number  uint64
	CAS     uint64
	Created bool
	// OldExpiry is the expiry before the step; store.Never if Created.
	OldExpiry store.Time
}

// Count carries out step.
func Count(s *store.Store, key []byte, step *Step, scratch []byte) (Counter, error) {
	var counter Counter
	item, err := update(s, key, scratch[:0], store.LoadValue, func(current store.Item, found bool) (store.Item, store.Change, error) {
		if !found {
			if !step.Create {
				return refuse(store.ErrNotFound)
			}
			counter = Counter{Number: step.Initial, Created: true}
			value := strconv.AppendUint(scratch[:0], step.Initial, 10)
			return store.Item{Value: value, Expiry: step.InitialExpiry}, store.Replace, nil
		}
		number, err := step.read(len(key), &current)
		if err != nil {
			return refuse(err)
		}
		counter = Counter{Number: step.from(number), OldExpiry: current.Expiry}
		return step.rewrite(&current, counter.Number), store.Replace, nil
	})
	if err != nil {
		return Counter{}, err
	}
	counter.CAS = item.CAS
	return counter, nil
}

// read makes its checks in memcached's order, which decides the error of a
// request that fails more than one.
func (step *Step) read(keySize int, current *store.Item) (uint64, error) {
	if current.Size == 0 || Footprint(keySize, current.Size, current.Flags) > maxCounterFootprint {
		return 0, ErrNotNumber
	}
	if !step.Condition.accepts(current) {
		return 0, ErrChanged
	}
	number, ok := ParseUint(current.Value)
	if !ok {
		return 0, ErrNotNumber
	}
	return number, nil
}

func (step *Step) from(number uint64) uint64 {
	if step.Down {
		return number - min(number, step.Delta)
	}
	return number + step.Delta
}

// rewrite follows memcached, which writes a number that fits over the old one:
// the value keeps its length, padded with blanks, and the item its marks.
func (step *Step) rewrite(current *store.Item, number uint64) store.Item {
	next := store.Item{Flags: current.Flags, Expiry: current.Expiry}
	next.Value = strconv.AppendUint(current.Value[:0], number, 10)
	if len(next.Value) <= current.Size {
		next.Stale, next.Claimed = current.Stale, current.Claimed
	}
	for len(next.Value) < current.Size {
		next.Value = append(next.Value, ' ')
	}
	if step.Retime {
		next.Expiry = step.NewExpiry
	}
	return next
}
