package gateway

import (
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
	"github.com/cloakroom/cloakroom/internal/sql/statement"
	"github.com/cloakroom/cloakroom/internal/sql/wire"
)

// prepared is a statement of the extended protocol. It is never changed. A nil one
// is unknown, and may do anything.
type prepared struct {
	sql       string
	statement statement.Statement
	types     []uint32
	// checked is where the server last ran it and told its parameters' types. In
	// any other environment it may fail, or mean something else than its text does.
	checked *environment
}

func (s *session) prepare(parse wire.Message) (name string, _ *prepared) {
	fields := parse.Fields()
	name = fields.Name()
	sql, types := string(fields.Text()), fields.List(4)
	if !parse.Whole() || !fields.Done() {
		return name, nil
	}
	switch s.scratch.Parse(sql); s.scratch.Kind {
	case statement.Other:
		return name, nil
	case statement.Read:
		return name, &prepared{sql: sql, statement: s.scratch.Clone(), types: types}
	}
	return name, &prepared{statement: statement.Statement{Kind: s.scratch.Kind, Begins: s.scratch.Begins}}
}

// parsedIn forgets a text that the server may have read in another encoding.
func (p *prepared) parsedIn(env *environment) *prepared {
	if p != nil && (env == nil || env.opaque) && strings.ContainsFunc(p.sql, func(r rune) bool { return r >= utf8.RuneSelf }) {
		return nil
	}
	return p
}

func (p *prepared) checkedIn(env *environment, types []uint32) *prepared {
	return &prepared{sql: p.sql, statement: p.statement, types: slices.Clone(types), checked: env}
}

func (p *prepared) isRead() bool { return p != nil && p.statement.Kind == statement.Read }

func (p *prepared) read() lookaside.Read {
	return lookaside.Read{SQL: p.sql, Statement: &p.statement, Types: p.types}
}

func (m *mirror) effectOf(p *prepared) effect {
	switch {
	case p == nil:
		return anyEffect
	case !p.isRead():
		return effect{kind: p.statement.Kind}
	}
	m.wantsProbe = m.environment == nil && m.risk == lookaside.Clean
	return effectOfRead(&p.statement, m.environment, planIn(m.cache, m.cache.Lease(), m.environment, p.read()))
}

// effectOfBinding allows for the functions that planning and parameters can run.
func (m *mirror) effectOfBinding(p *prepared) effect {
	if p != nil && !p.isRead() {
		return effect{kind: statement.Inert}
	}
	return m.effectOf(p)
}

func planIn(cache *lookaside.Cache, lease *lookaside.Lease, env *environment, read lookaside.Read) *plan.Plan {
	if lease == nil || env == nil || env.opaque || env.epoch != lease.Position.Epoch {
		return nil
	}
	read.Schemas = env.schemas
	return cache.Plan(lease, read)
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
