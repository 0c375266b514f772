package gateway

import (
	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
	"github.com/cloakroom/cloakroom/internal/sql/statement"
)

// effect is what running a statement may do to the session.
type effect struct {
	kind statement.Kind
	risk lookaside.Risk
}

var anyEffect = effect{statement.Other, lookaside.Dirty}

// candidate is a read with no plan. Home is asked for one once the read has succeeded,
// so that a role can give home no work on tables that it may not read.
type candidate struct {
	prepared *prepared
	// environment is where the server parsed or bound it.
	environment *environment
}

// apply takes the effect of a statement, which is nil if it is unknown.
func (m *mirror) apply(e effect, of *prepared) {
	m.risk = max(m.risk, e.risk)
	switch {
	case e.kind == statement.Setting:
		m.environment, m.touched, m.digest = nil, true, ""
	case e.kind == statement.Other:
		m.environment, m.touched = nil, true
	case e.kind == statement.Ending && m.touched:
		m.environment = nil
	default:
		return
	}
	// Another statement may have changed the tables that the candidate's text means.
	if !m.candidate.is(of) {
		m.candidate = candidate{}
	}
}

func (c candidate) is(p *prepared) bool {
	return c.prepared != nil && p.isRead() && p.sql == c.prepared.sql
}

// succeeded takes a statement that has given its rows.
func (m *mirror) succeeded(p *prepared) {
	c, lease := m.candidate, m.cache.Lease()
	if !c.is(p) {
		return
	}
	m.candidate = candidate{}
	if c.environment.plansApply(lease) {
		m.cache.AskForPlan(lease, c.environment.place(c.prepared.read()))
	}
}

func (m *mirror) effectOf(p *prepared) effect {
	switch {
	case p == nil:
		return anyEffect
	case !p.isRead():
		return effect{kind: p.statement.Kind}
	}
	m.wantsProbe = m.environment == nil && m.risk == lookaside.Clean
	var verdict *plan.Plan
	lease := m.cache.Lease()
	if m.environment.plansApply(lease) && p.typesHoldIn(m.environment) {
		verdict = m.cache.Plan(lease, m.environment.place(p.read()))
		if verdict == nil {
			m.candidate = candidate{p, m.environment}
		}
	}
	return effectOfRead(&p.statement, m.environment, verdict)
}

// effectOfBinding allows for the functions that planning and parameters can run.
func (m *mirror) effectOfBinding(p *prepared) effect {
	if p != nil && !p.isRead() {
		return effect{kind: statement.Inert}
	}
	return m.effectOf(p)
}

// effectOfParsing allows for the functions that a constant can run: reading
// '{1}'::some_domain[] checks the domain's constraint. That is a hidden write at most.
func (m *mirror) effectOfParsing(p *prepared) effect {
	e := m.effectOfBinding(p)
	e.risk = min(e.risk, lookaside.Unproved)
	return e
}

func planIn(cache *lookaside.Cache, lease *lookaside.Lease, env *environment, read lookaside.Read) *plan.Plan {
	if !env.plansApply(lease) {
		return nil
	}
	return cache.Plan(lease, env.place(read))
}

func effectOfRead(read *statement.Statement, env *environment, p *plan.Plan) effect {
	switch {
	case p != nil && p.ReadOnly:
		return effect{kind: statement.Read}
	case p != nil || read.Calls:
		return anyEffect
	case env != nil && env.elsewhere:
		return effect{kind: statement.Read}
	case env != nil && env.opaque:
		// Nothing is cached here, so there is no harm in not probing again.
		return effect{statement.Read, lookaside.Unproved}
	}
	return effect{statement.Other, lookaside.Unproved}
}
