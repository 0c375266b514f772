package lookaside

import (
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

const (
	maxPlanBytes = 32 << 20
	planOverhead = 1 << 10
)

// verdict has no plan while home is being asked, or has failed to answer.
type verdict struct {
	plan *plan.Plan
	// role is the one that asked. The verdict's memory counts against it.
	role     string
	retry    time.Time
	failures int
}

// verdicts are home's answers, by role and template. When they are too many, the role that
// holds most gives way, so that no role can push out another's.
type verdicts struct {
	byName map[string]verdict
	byRole map[string]*holding
	bytes  int
}

type holding struct {
	names map[string]struct{}
	bytes int
}

func newVerdicts() verdicts {
	return verdicts{byName: map[string]verdict{}, byRole: map[string]*holding{}}
}

func (vs *verdicts) remember(name string, v verdict) {
	vs.forget(name)
	size := len(name) + planOverhead
	for vs.bytes > 0 && vs.bytes+size > maxPlanBytes {
		vs.evict()
	}
	h := vs.byRole[v.role]
	if h == nil {
		h = &holding{names: map[string]struct{}{}}
		vs.byRole[v.role] = h
	}
	vs.byName[name] = v
	h.names[name] = struct{}{}
	h.bytes += size
	vs.bytes += size
}

func (vs *verdicts) forget(name string) {
	v, known := vs.byName[name]
	if !known {
		return
	}
	h, size := vs.byRole[v.role], len(name)+planOverhead
	delete(vs.byName, name)
	delete(h.names, name)
	h.bytes -= size
	vs.bytes -= size
	if h.bytes == 0 {
		delete(vs.byRole, v.role)
	}
}

func (vs *verdicts) evict() {
	largest := &holding{}
	for _, h := range vs.byRole {
		if h.bytes > largest.bytes {
			largest = h
		}
	}
	for name := range largest.names { // in random order
		vs.forget(name)
		return
	}
}
