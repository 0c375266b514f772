package audit

import (
	"fmt"
	"math"
	"os"
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/bytesize"
	"github.com/cloakroom/cloakroom/internal/fs/fstest"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/parity"
)

// near tells whether a count is within five standard deviations of the binomial's mean.
func near(count, trials int, chance float64) bool {
	return math.Abs(float64(count)-float64(trials)*chance) <= 5*math.Sqrt(float64(trials)*chance*(1-chance))
}

func TestEverySliceIsAsLikely(t *testing.T) {
	const trials = 20_000
	packs := []parity.Member{{ID: pack.ID{1}, Slices: 1}, {ID: pack.ID{2}, Slices: 70}, {ID: pack.ID{3}}, {ID: pack.ID{4}, Slices: 3}}
	p, picks := plan{chance: 0.05}, map[run]int{}
	for trial := range trials {
		for r := range p.sample(packs, [32]byte(fstest.Noise(trial, 32))) {
			picks[r]++
		}
	}
	for r, count := range picks {
		if !near(count, trials, p.chance) {
			t.Errorf("%+v was picked %d times", r, count)
		}
	}
	if len(picks) != 74 {
		t.Errorf("%d slices were picked", len(picks))
	}
}

func TestPlanKeepsItsWord(t *testing.T) {
	for _, slices := range []int64{0, 1, 99, 100, 5000, 1 << 20, 1 << 35} {
		for _, size := range []int64{0, parity.MinSize, parity.DefaultSize, parity.MaxSize} {
			for _, confidence := range []float64{0.5, 0.999, 0.99999, 1 - 1e-12, 1} {
				p, risk := newPlan(slices, parity.Reach(size), parity.Failure(size), confidence), (1-confidence)*1.000001
				missed := math.Exp(math.Log1p(-p.chance) * float64(min(parity.Reach(size), slices/100)+1))
				if !(missed <= risk) || p.chance < 1 && parity.Failure(size) > risk || size == 0 && p.chance < 1 {
					t.Errorf("%d slices, %d of parity, %v: %+v", slices, size, confidence, p)
				}
			}
		}
	}
}

func TestTableInTheDocs(t *testing.T) {
	const mib, gib, tib = 1 << 20, 1 << 30, 1 << 40
	const perRead, secondsPerRead = 0.0004/1000 + 0.09*pack.SliceSize/gib, 0.1 / parallelReads
	whole := func(bytes int64) string { return strings.Replace(bytesize.Format(bytes), ".0", "", 1) }
	var table strings.Builder
	for _, row := range [][2]int64{
		{10 * gib, parity.DefaultSize}, {100 * gib, parity.DefaultSize}, {tib, parity.DefaultSize},
		{tib, 256 * mib}, {10 * tib, gib}, {100 * tib, gib}, {100 * tib, 8 * gib},
	} {
		slices, reach := row[0]/pack.SliceSize, parity.Reach(row[1])
		reads := float64(slices) * newPlan(slices, reach, parity.Failure(row[1]), DefaultConfidence).chance
		fmt.Fprintf(&table, "| %s | %s | %s | %.0f | %s | $%.3f | %.0f s |\n", whole(row[0]), whole(row[1]), whole(reach*pack.SliceSize),
			reads, bytesize.Format(int64(reads)*pack.SliceSize), reads*perRead, reads*secondsPerRead)
	}
	docs, err := os.ReadFile(fstest.Checkout() + "/docs/fs-audit.md")
	if err != nil || !strings.Contains(string(docs), "---|\n"+table.String()+"\n") {
		t.Errorf("the docs should have this table (%v):\n%s", err, table.String())
	}
}
