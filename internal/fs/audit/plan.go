// Package audit shows from a small sample that all of a volume can be retrieved.
//
// The parity rebuilds any loss within its reach, so a store that has destroyed
// something has lost more slices than that. An audit reads each slice with the
// same chance q, independently, and misses k lost ones with the chance (1-q)^k,
// whichever they are. This is the proof of retrievability of "Iris: A Scalable
// Cloud File System with Efficient Integrity Checks".
package audit

import (
	"errors"
	"iter"
	"math"
	"math/rand/v2"

	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/parity"
)

const (
	// DefaultConfidence lets one audit in a thousand of a ruined store pass.
	DefaultConfidence = 0.999
	leastConfidence   = 0.5
	// mostTolerated is the share of a volume whose loss is looked for even if the
	// parity covers more. Else a small volume would pass with nothing read.
	mostTolerated = 0.01
	// Above mostSampled, it is cheaper to read whole objects than single slices.
	mostSampled = 1.0 / 8
	// runSlices is the most that one request reads.
	runSlices = 256
)

// CheckConfidence accepts a probability that is worth stating.
func CheckConfidence(confidence float64) error {
	if confidence >= leastConfidence && confidence <= 1 {
		return nil
	}
	return errors.New("the confidence must be from 0.5 to 1, as in 0.999 or 99.9%")
}

// plan is how an audit samples.
type plan struct {
	// tolerated is the most lost slices that may well go unnoticed.
	tolerated int64
	chance    float64
}

// newPlan keeps two risks below 1-confidence: that a loss beyond reach is missed,
// and that one within reach cannot be rebuilt. No loss runs both.
func newPlan(slices, reach int64, repairFailure, confidence float64) plan {
	tolerated := min(reach, int64(float64(slices)*mostTolerated))
	chance := -math.Expm1(math.Log1p(-confidence) / float64(tolerated+1))
	if tolerated == 0 || chance > mostSampled || repairFailure > 1-confidence {
		return plan{chance: 1}
	}
	return plan{tolerated, chance}
}

// run is slices that follow each other.
type run struct {
	pack         pack.ID
	first, count uint32
}

// sample is the same each time that it is gone through, and takes no memory.
func (p plan) sample(packs []parity.Member, seed [32]byte) iter.Seq[run] {
	if p.chance == 1 {
		return everything(packs)
	}
	return func(yield func(run) bool) {
		random := rand.New(rand.NewChaCha8(seed))
		// The gaps between independent picks are geometric.
		gap := func() int64 { return int64(math.Log(1-random.Float64()) / math.Log1p(-p.chance)) }
		next := gap()
		for _, m := range packs {
			for ; next < int64(m.Slices); next += 1 + gap() {
				if !yield(run{m.ID, uint32(next), 1}) {
					return
				}
			}
			next -= int64(m.Slices)
		}
	}
}

func everything(packs []parity.Member) iter.Seq[run] {
	return func(yield func(run) bool) {
		for _, m := range packs {
			for first := uint32(0); first < m.Slices; first += runSlices {
				if !yield(run{m.ID, first, min(m.Slices-first, runSlices)}) {
					return
				}
			}
		}
	}
}
