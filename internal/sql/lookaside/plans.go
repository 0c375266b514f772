package lookaside

import (
	"context"
	"encoding/binary"
	"log/slog"
	"sync"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/plan"
	"github.com/cloakroom/cloakroom/internal/sql/statement"
)

const (
	planTimeout = 10 * time.Second
	planRetry   = 250 * time.Millisecond
	// A few failures are usual: a table has open writers, or the epoch has just ended.
	quietFailures = 20
	// Home plans one template at a time, so these bound how long one role keeps another waiting.
	maxQuestionsPerRole = 8
	maxQuestions        = 256
)

// Read is a statement of the kind statement.Read, as a session would resolve it.
type Read struct {
	SQL       string
	Statement *statement.Statement
	// Types has those of the statement's parameters that are settled.
	Types   []uint32
	Schemas string
	Role    string
}

// appendName names the read's verdict. Roles share none, as home judges each by its rights.
func (r Read) appendName(b []byte) []byte {
	b = append(append(b, r.Role...), 0)
	b = append(append(b, r.Schemas...), 0)
	b = append(append(b, r.Statement.Shape...), 0)
	for _, oid := range r.Types {
		b = binary.BigEndian.AppendUint32(b, oid)
	}
	return b
}

func (e *epoch) verdictOn(name []byte) verdict {
	e.mu.RLock()
	defer e.mu.RUnlock()
	return e.verdicts.byName[string(name)]
}

func (e *epoch) remember(name []byte, v verdict) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.verdicts.remember(string(name), v)
}

// Plan returns nil until AskForPlan has obtained home's verdict.
func (c *Cache) Plan(lease *Lease, read Read) *plan.Plan {
	return lease.epoch.verdictOn(read.appendName(make([]byte, 0, 512))).plan
}

// AskForPlan takes a read that has just succeeded, and asks home in the background.
func (c *Cache) AskForPlan(lease *Lease, read Read) {
	if len(read.Types) > read.Statement.Parameters {
		return
	}
	name := read.appendName(nil)
	last := lease.epoch.verdictOn(name)
	if last.plan != nil || time.Now().Before(last.retry) || !c.questions.enter(read.Role) {
		return
	}
	lease.epoch.remember(name, verdict{role: read.Role, retry: time.Now().Add(planTimeout), failures: last.failures})
	go func() {
		defer c.questions.leave(read.Role)
		p, err := c.fetchPlan(lease, read)
		v := verdict{plan: p, role: read.Role, retry: time.Now().Add(planRetry), failures: last.failures}
		if err != nil {
			v.failures++
			c.planFailed(err, v.failures)
		}
		lease.epoch.remember(name, v)
	}()
}

func (c *Cache) fetchPlan(lease *Lease, read Read) (*plan.Plan, error) {
	ctx, cancel := context.WithTimeout(context.Background(), planTimeout)
	defer cancel()
	var s statement.Statement
	s.Parse(read.SQL)
	template := plan.Template{
		Version: plan.Version, Epoch: lease.Position.Epoch, SQL: s.Template(),
		Types: make([]uint32, s.Parameters), Schemas: read.Schemas, Role: read.Role,
	}
	copy(template.Types, read.Types)
	for _, literal := range s.Literals {
		template.Types = append(template.Types, literal.Type)
	}
	p, err := c.home.Plan(ctx, template)
	if err != nil || p == nil {
		return nil, err
	}
	own := *p.In(plan.Version)
	own.Counts = c.usage.For(template.Usage(), own.Refusal)
	return &own, nil
}

func (c *Cache) planFailed(err error, failures int) {
	c.Counters.FailedPlans.Add(1)
	if failures == quietFailures {
		slog.Warn("home keeps failing to plan a template, whose reads go to the database", "error", err)
	} else {
		slog.Debug("a template has no plan yet", "error", err)
	}
}

// questions counts the requests for plans that are out, by role.
type questions struct {
	mu     sync.Mutex
	byRole map[string]int
	all    int
}

func (q *questions) enter(role string) (admitted bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.all == maxQuestions || q.byRole[role] == maxQuestionsPerRole {
		return false
	}
	if q.byRole == nil {
		q.byRole = map[string]int{}
	}
	q.byRole[role]++
	q.all++
	return true
}

func (q *questions) leave(role string) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.all--
	q.byRole[role]--
	if q.byRole[role] == 0 {
		delete(q.byRole, role)
	}
}
