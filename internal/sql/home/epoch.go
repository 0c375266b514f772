package home

import (
	"encoding/json"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cloakroom/cloakroom/internal/seal"
	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
	"github.com/cloakroom/cloakroom/internal/sql/policy"
	"github.com/cloakroom/cloakroom/internal/sql/usage"
)

const (
	// maxWatches bounds the work that one role can add for each changed row of a table.
	maxWatches = 256
	// maxHistory bounds the tags that are kept for audits.
	maxHistory = 1 << 20
	// maxTemplateBytes bounds a role's templates whose reads are credited to their watches.
	maxTemplateBytes = 16 << 20
	templateOverhead = 256
)

// epoch is what home knows since everything was last voided.
type epoch struct {
	id     clue.Epoch
	tagger plan.Tagger
	policy *policy.Policy
	// looksUp is set once a watch may want a lookup.
	looksUp atomic.Bool

	mu         sync.Mutex
	seq        uint64
	byName     map[string]*watch
	byTemplate map[string][]*watch
	spent      map[string]*spending
	byTable    map[uint32][]*watch
	history    []clue.Batch
	kept       int
}

// spending is what a role has used of its allowance. Each has its own, so that none can
// crowd out another. A watch that is there already costs nothing.
type spending struct {
	watches       map[uint32]int
	templateBytes int
}

type watch struct {
	plan.Watch
	id      uint64
	balance balance
}

func (w *watch) looksUp() bool { return len(w.Sources)+len(w.Joins) > 0 }

func newEpoch(key seal.Key, p *policy.Policy) *epoch {
	id := clue.Epoch(rand.Uint64() | 1)
	return &epoch{
		id: id, tagger: plan.NewTagger(key, id), policy: p,
		byName: map[string]*watch{}, byTemplate: map[string][]*watch{}, byTable: map[uint32][]*watch{},
		spent: map[string]*spending{},
	}
}

// watch gives a plan's reads their IDs, or refuses it.
func (e *epoch) watch(template plan.Template, p *plan.Plan) {
	e.mu.Lock()
	defer e.mu.Unlock()
	spent := e.spent[template.Role]
	if spent == nil {
		spent = &spending{watches: map[uint32]int{}}
		e.spent[template.Role] = spent
	}
	var watches []*watch
	for i := range p.Reads {
		w := e.watchFor(p.Reads[i].Watch, spent)
		if w == nil {
			*p = plan.Plan{Version: p.Version, Refusal: "its role reads a table in too many different ways", ReadOnly: p.ReadOnly}
			watches = nil
			break
		}
		if p.Reads[i].ID = w.id; !slices.Contains(watches, w) {
			watches = append(watches, w)
		}
	}
	name := template.Usage().Name()
	if len(watches) > 0 && e.byTemplate[name] == nil && spent.templateBytes < maxTemplateBytes {
		e.byTemplate[name] = watches
		spent.templateBytes += len(name) + templateOverhead
	}
}

func (e *epoch) watchFor(wanted plan.Watch, spent *spending) *watch {
	name, _ := json.Marshal(wanted) // plain data cannot fail
	if w := e.byName[string(name)]; w != nil {
		return w
	}
	if slices.ContainsFunc(wanted.Tables, func(table uint32) bool { return spent.watches[table] >= maxWatches }) {
		return nil
	}
	w := &watch{Watch: wanted, id: uint64(len(e.byName) + 1)}
	e.byName[string(name)] = w
	for _, table := range w.Tables {
		e.byTable[table] = append(e.byTable[table], w)
		spent.watches[table]++
	}
	if w.looksUp() || w.Referrer != nil {
		e.looksUp.Store(true)
	}
	return w
}

func (e *epoch) newestWatch() (id uint64) {
	e.mu.Lock()
	defer e.mu.Unlock()
	return uint64(len(e.byName))
}

func (e *epoch) watchesFor(template usage.Template) []*watch {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.byTemplate[template.Name()]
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
