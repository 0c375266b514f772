package parity

import (
	"encoding/binary"
	"flag"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/seal"
)

var effort = flag.Int("effort", 1, "multiplies the trials of the simulation")

// stuck runs the real mapping and peeler on the loss of packs of the given size,
// under the table that the seed gives.
func stuck(key seal.Key, seed int, size int64, lost, packSlices int) bool {
	var s salt
	binary.BigEndian.PutUint64(s[:], uint64(seed))
	members := make([]Member, lost/packSlices+1)
	for i := range members {
		binary.BigEndian.PutUint64(members[i].ID[:], uint64(i))
	}
	p := newPeeler(newMapping(key, s, size), members)
	for i := range lost {
		p.lose(placeOf(i/packSlices, uint32(i%packSlices)))
	}
	p.peel(func(place, int) bool { return true })
	return slices.Max(p.counts) > 0
}

func TestSimulatedLosses(t *testing.T) {
	key, err := seal.ImportKey(strings.Repeat("5a", 32))
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		size        int64
		share       float64
		trials      int
		least, most float64
	}{
		{MinSize, 0.5, 6000, 1e-9, Failure(MinSize)}, // here failures are frequent enough to be seen
		{DefaultSize, 0.5, 60, 0, Failure(DefaultSize)},
		{DefaultSize, 0.75, 10, 0, 0.001},
		{DefaultSize, 0.8, 10, 0.99, 1},
	} {
		failures, trials := 0, c.trials**effort
		for seed := range trials {
			if stuck(key, seed, c.size, int(c.share*float64(c.size/pack.SliceSize)), []int{1, 1024}[seed%2]) {
				failures++
			}
		}
		t.Logf("%d MiB of parity, a loss of %.0f%% of that: %d of %d repairs fail", c.size>>20, 100*c.share, failures, trials)
		scatter := 3 * math.Sqrt(c.most/float64(trials))
		if rate := float64(failures) / float64(trials); rate < c.least || rate > c.most+scatter {
			t.Errorf("the rate should be from %g to %g", c.least, c.most)
		}
	}
}

// A set of s slices is stuck if in each quarter, of q cells, none has a cell to
// itself. For one quarter that chance is s!/q^s times the coefficient of x^s in
// (e^x - x)^q, which is at most (e^x - x)^q / x^s for any x.
func TestFailureBoundsTheSumOverAllStuckSets(t *testing.T) {
	logFactorial := func(n float64) float64 { value, _ := math.Lgamma(n + 1); return value }
	for _, size := range []int64{MinSize, 3 * MinSize, DefaultSize, 1 << 30} {
		n, q := float64(Reach(size)), float64(size/pack.SliceSize/ways)
		sum := 0.0
		for s := 2.0; s <= n; s++ {
			x := math.Sqrt(s / q)
			quarter := logFactorial(s) + q*math.Log1p(math.Expm1(x)-x) - s*math.Log(q*x)
			if splits, small := map[float64]float64{2: 0, 3: 0, 4: 3, 5: 10}[s]; small { // exactly: they share one cell, or two
				quarter = math.Log(q+splits*q*(q-1)) - s*math.Log(q)
			}
			sum += math.Exp(logFactorial(n) - logFactorial(s) - logFactorial(n-s) + ways*quarter)
		}
		if sum > Failure(size) || sum < Failure(size)/4 {
			t.Errorf("%d MiB: the sum is %g, and the bound %g", size>>20, sum, Failure(size))
		}
	}
}

func BenchmarkAdd(b *testing.B) {
	code, err := NewCode(seal.NewKey(), DefaultSize)
	if err != nil {
		b.Fatal(err)
	}
	defer code.Close()
	sealed := slices.Repeat([]byte{1}, 4<<20)
	b.SetBytes(int64(len(sealed)))
	var id pack.ID
	for i := uint64(0); b.Loop(); i++ {
		binary.BigEndian.PutUint64(id[:], i)
		code.Add(id, sealed)
	}
}
