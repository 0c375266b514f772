package lookaside

import (
	"sync"

	"github.com/cloakroom/cloakroom/internal/seal"
	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

// epoch holds what is void when the feed's epoch changes.
type epoch struct {
	tagger plan.Tagger

	mu       sync.RWMutex
	verdicts verdicts
	permits  map[permit]bool
	refuted  refuted
}

func newEpoch(key seal.Key, id clue.Epoch) *epoch {
	return &epoch{tagger: plan.NewTagger(key, id), verdicts: newVerdicts(), permits: map[permit]bool{}}
}
