package lookaside

import (
	"context"
	"encoding/binary"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/cloakroom/cloakroom/internal/seal"
	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
	"github.com/cloakroom/cloakroom/internal/sql/statement"
)

const (
	maxPlanBytes = 16 << 20
	planOverhead = 1 << 10
	planRetry    = 250 * time.Millisecond
)

// epoch holds what is void when the feed's epoch changes.
type epoch struct {
	tagger plan.Tagger

	mu       sync.RWMutex
	verdicts map[string]verdict
	bytes    int
	permits  map[permit]bool
}

// verdict has no plan while home is being asked, or has failed to answer.
type verdict struct {
	plan  *plan.Plan
	retry time.Time
}

func newEpoch(key seal.Key, id clue.Epoch) *epoch {
	return &epoch{tagger: plan.NewTagger(key, id), verdicts: map[string]verdict{}, permits: map[permit]bool{}}
}

func (e *epoch) remember(name string, v verdict) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if _, known := e.verdicts[name]; !known {
		e.bytes += len(name) + planOverhead
	}
	for other := range e.verdicts { // in random order
		if e.bytes <= maxPlanBytes {
			break
		}
		if other != name {
			delete(e.verdicts, other)
			e.bytes -= len(other) + planOverhead
		}
	}
	e.verdicts[name] = v
}

// Read is a statement of the kind statement.Read, as a session would resolve it.
type Read struct {
	SQL       string
	Statement *statement.Statement
	// Types has those of the statement's parameters that are settled.
	Types   []uint32
	Schemas string
}

// Plan returns nil until home has given its verdict, which it asks for in the
// background.
func (c *Cache) Plan(lease *Lease, read Read) *plan.Plan {
	if len(read.Types) > read.Statement.Parameters {
		return nil
	}
	name := append(append(make([]byte, 0, 512), read.Schemas...), 0)
	name = append(append(name, read.Statement.Shape...), 0)
	for _, oid := range read.Types {
		name = binary.BigEndian.AppendUint32(name, oid)
	}
	lease.epoch.mu.RLock()
	v := lease.epoch.verdicts[string(name)]
	lease.epoch.mu.RUnlock()
	if v.plan == nil && time.Now().After(v.retry) {
		c.askForPlan(lease, string(name), strings.Clone(read.SQL), read.Types, read.Schemas)
	}
	return v.plan
}

func (c *Cache) askForPlan(lease *Lease, name, sql string, types []uint32, schemas string) {
	lease.epoch.remember(name, verdict{retry: time.Now().Add(errandTimeout)})
	sent := c.sendErrand(func(ctx context.Context) {
		var s statement.Statement
		s.Parse(sql)
		template := plan.Template{Version: plan.Version, Epoch: lease.Position.Epoch, SQL: s.Template(), Types: make([]uint32, s.Parameters), Schemas: schemas}
		copy(template.Types, types)
		for _, literal := range s.Literals {
			template.Types = append(template.Types, literal.Type)
		}
		p, err := c.home.Plan(ctx, template)
		if err != nil {
			slog.Debug("a template has no plan yet", "error", err)
		} else if p != nil {
			own := *p.In(plan.Version)
			own.Counts = c.usage.For(template.Usage(), own.Refusal)
			p = &own
		}
		lease.epoch.remember(name, verdict{p, time.Now().Add(planRetry)})
	})
	if !sent {
		lease.epoch.remember(name, verdict{})
	}
}
