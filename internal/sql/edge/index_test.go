package edge

import (
	"math/rand/v2"
	"testing"

	"github.com/cloakroom/cloakroom/internal/sql/clue"
)

func TestTheIndexAgreesWithAMap(t *testing.T) {
	for _, names := range []uint64{60, 1000} {
		random := rand.New(rand.NewPCG(1, names))
		x, model := newIndex[uint64, int](), map[uint64]*int{}
		x.multiplier = random.Uint64() | 1
		for step := range 50_000 {
			name := random.Uint64N(names)
			if x.get(name) != model[name] || x.used != len(model) {
				t.Fatalf("they differ on %d at step %d", name, step)
			}
			if model[name] != nil && random.IntN(2) == 0 {
				x.delete(name)
				delete(model, name)
			} else {
				x.set(name, &step)
				model[name] = &step
			}
		}
	}
}

func TestKeysWithOneStemAreNotMistakenForEachOther(t *testing.T) {
	e, other := started(1<<20), fill(1, 1, 8)
	other.Key[31] = 1
	e.Fill(fill(1, 1, 7))
	if e.Fill(other); holds(e, 1) || e.entries.get(other.Key) == nil || e.entries.byTag.get(7) != nil {
		t.Error("the second did not displace the first")
	}
}

func TestEveryTagOfALongBatchIsMatched(t *testing.T) {
	e, batch := started(1<<20), clue.Batch{Position: at(2)}
	for key := range byte(3*stride + 1) {
		e.Fill(fill(key, 1, clue.Tag(key)))
		batch.Tags = append(batch.Tags, clue.Tag(key))
	}
	if e.Apply(batch); e.Stats() != (Stats{Invalidations: 3*stride + 1}) {
		t.Errorf("%+v", e.Stats())
	}
}
