package workload

import (
	"fmt"
	"math/rand/v2"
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

func (m Mix) String() string {
	if m.Skew == Uniform {
		return fmt.Sprintf("uniform, %d%% gets", m.ReadPercent)
	}
	return fmt.Sprintf("Zipf %g, %d%% gets", m.Skew, m.ReadPercent)
}

// Trace is a sequence of requests.
type Trace []Op

// Trace draws length requests over keys. The same seed gives the same trace.
func (m Mix) Trace(keys, length int, seed uint64) Trace {
	random := rand.New(rand.NewPCG(seed, 0))
	nextKey := func() Key { return Key(random.IntN(keys)) }
	if m.Skew != Uniform {
		ranks, scramble := newZipf(keys, m.Skew), newScrambler(keys)
		nextKey = func() Key { return scramble.key(ranks.rank(random)) }
	}
	trace := make(Trace, length)
	for i := range trace {
		if random.IntN(100) < m.ReadPercent {
			trace[i] = Get(nextKey())
		} else {
			trace[i] = Set(nextKey())
		}
	}
	return trace
}

// SetAll is the trace that stores each of keys once.
func SetAll(keys int) Trace {
	trace := make(Trace, keys)
	for i := range trace {
		trace[i] = Set(Key(i))
	}
	return trace
}

// Cursor walks a trace, and starts over at its end.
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
