package home

import (
	"encoding/json"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/cloakroom/cloakroom/internal/seal"
	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

const (
	// maxWatches bounds the work for each changed row of a table.
	maxWatches = 256
	// maxHistory bounds the tags that are kept for audits.
	maxHistory = 1 << 20
)

// epoch is what home knows since everything was last voided.
type epoch struct {
	id     clue.Epoch
	tagger plan.Tagger

	mu      sync.Mutex
	seq     uint64
	ids     map[string]uint64
	byTable map[uint32][]*watch
	history []clue.Batch
	kept    int
}

type watch struct {
	plan.Watch
	id uint64
}

func newEpoch(key seal.Key) *epoch {
	id := clue.Epoch(rand.Uint64() | 1)
	return &epoch{id: id, tagger: plan.NewTagger(key, id), ids: map[string]uint64{}, byTable: map[uint32][]*watch{}}
}

// watch gives a plan's reads their IDs, or refuses it.
func (e *epoch) watch(p *plan.Plan) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for i := range p.Reads {
		read := &p.Reads[i]
		name, _ := json.Marshal(read.Watch) // plain data cannot fail
		if read.ID = e.ids[string(name)]; read.ID != 0 {
			continue
		}
		if slices.ContainsFunc(read.Watch.Tables, func(table uint32) bool { return len(e.byTable[table]) >= maxWatches }) {
			*p = plan.Plan{Refusal: "a table is read in too many different ways", ReadOnly: true}
			return
		}
		read.ID = uint64(len(e.ids) + 1)
		e.ids[string(name)] = read.ID
		w := &watch{read.Watch, read.ID}
		for _, table := range w.Tables {
			e.byTable[table] = append(e.byTable[table], w)
		}
	}
}

func (e *epoch) watchesOf(table uint32) []*watch {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.byTable[table]
}

// nextBatch numbers a batch of sorted tags, and remembers it.
func (e *epoch) nextBatch(tags []clue.Tag) clue.Batch {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.seq++
	batch := clue.Batch{Position: clue.Position{Epoch: e.id, Seq: e.seq}, Tags: tags}
	if len(tags) > 0 {
		e.history, e.kept = append(e.history, batch), e.kept+len(tags)
	}
	for e.kept > maxHistory {
		e.kept -= len(e.history[0].Tags)
		e.history = e.history[1:]
	}
	return batch
}

func (e *epoch) published(charge plan.Charge) bool {
	e.mu.Lock()
	history := e.history
	e.mu.Unlock()
	for _, batch := range history {
		if charge.Stamp.Reaches(batch.Position) || !charge.Least.Reaches(batch.Position) {
			continue
		}
		for _, tag := range charge.Tags {
			if _, found := slices.BinarySearch(batch.Tags, tag); found {
				return true
			}
		}
	}
	return false
}
