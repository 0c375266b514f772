package workload

import (
	"fmt"
	"math/rand/v2"
	"sync"
)

// Op is one request: a get or a set of a key.
type Op uint32

const setBit Op = 1 << 31

// Get is the request that reads key.
func Get(key Key) Op { return Op(key) }

// Set is the request that stores key's value.
func Set(key Key) Op { return Op(key) | setBit }

// Key is the key that op names.
func (op Op) Key() Key { return Key(op &^ setBit) }

// IsSet tells a set from a get.
func (op Op) IsSet() bool { return op&setBit != 0 }

// Uniform is the skew at which all keys are equally popular.
const Uniform = 0

// Mix says which requests a trace holds.
type Mix struct {
	// Skew is the exponent of the Zipf distribution over the keys.
	Skew float64
	// ReadPercent of the requests are gets, and the rest are sets.
	ReadPercent int
}

func (m Mix) String() string { return fmt.Sprintf("%s, %d%% gets", m.Popularity(), m.ReadPercent) }

// Popularity names the distribution over the keys.
func (m Mix) Popularity() string {
	if m.Skew == Uniform {
		return "uniform"
	}
	return fmt.Sprintf("Zipf %g", m.Skew)
}

// Trace is a sequence of requests.
type Trace []Op

// traceBlock requests share a random stream. Blocks are drawn in parallel, and
// a trace does not depend on the number of cores.
const traceBlock = 1 << 18

// Trace draws length requests for the items. The same seed gives the same trace.
func (d *Dataset) Trace(mix Mix, length int, seed uint64) Trace {
	pick := newKeyPicker(d.keys, mix.Skew)
	if d.etc {
		pick = etcKeyPicker(d.keys, mix.Skew)
	}
	trace := make(Trace, length)
	var blocks sync.WaitGroup
	for start := 0; start < length; start += traceBlock {
		blocks.Go(func() {
			random := rand.New(rand.NewPCG(seed, uint64(start)))
			for i := start; i < min(start+traceBlock, length); i++ {
				if random.IntN(100) < mix.ReadPercent {
					trace[i] = Get(pick(random))
				} else {
					trace[i] = Set(pick(random))
				}
			}
		})
	}
	blocks.Wait()
	return trace
}

type keyPicker func(*rand.Rand) Key

func newKeyPicker(keys int, skew float64) keyPicker {
	if skew == Uniform {
		return func(random *rand.Rand) Key { return Key(random.IntN(keys)) }
	}
	ranks, scramble := newZipf(keys, skew), newScrambler(keys)
	return func(random *rand.Rand) Key { return scramble.key(ranks.rank(random)) }
}

// SetAll is the trace that stores each of keys once.
func SetAll(keys int) Trace { return SetRange(0, keys) }

// SetRange is the trace that stores count keys, from first on.
func SetRange(first Key, count int) Trace {
	trace := make(Trace, count)
	for i := range trace {
		trace[i] = Set(first + Key(i))
	}
	return trace
}

// Shuffle puts the requests in a random order.
func (t Trace) Shuffle(seed uint64) {
	rand.New(rand.NewPCG(seed, 0)).Shuffle(len(t), func(i, j int) { t[i], t[j] = t[j], t[i] })
}

// Cursor walks a trace, and starts over at its end. A copy walks on its own.
type Cursor struct {
	trace Trace
	next  int
}

// Cursor starts a walk of a trace that is not empty.
func (t Trace) Cursor() *Cursor { return &Cursor{trace: t} }

// Next returns the next request.
func (c *Cursor) Next() Op {
	if c.next == len(c.trace) {
		c.next = 0
	}
	c.next++
	return c.trace[c.next-1]
}
