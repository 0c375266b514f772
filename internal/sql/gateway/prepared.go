package gateway

import (
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/statement"
	"github.com/cloakroom/cloakroom/internal/sql/wire"
)

// firstUserOID is above every type that PostgreSQL comes with.
const firstUserOID = 16384

// prepared is a statement of the extended protocol. It is never changed. A nil one
// is unknown, and may do anything.
type prepared struct {
	sql       string
	statement statement.Statement
	// types are the parameters' types, with zero for those that the server infers.
	types []uint32
	// parsed is where the server inferred them, if that is known.
	parsed *environment
	// builtInTypes is set once the server has said that it inferred no user's type.
	builtInTypes bool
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
	if !p.isRead() {
		return p
	}
	if (env == nil || env.opaque) && strings.ContainsFunc(p.sql, func(r rune) bool { return r >= utf8.RuneSelf }) {
		return nil
	}
	return &prepared{sql: p.sql, statement: p.statement, types: p.types, parsed: env}
}

// describedAs takes the parameters' types from the answer to a client's Describe.
func (p *prepared) describedAs(types []uint32) *prepared {
	if !p.isRead() {
		return p
	}
	described := *p
	described.builtInTypes = !slices.ContainsFunc(types, func(oid uint32) bool { return oid >= firstUserOID })
	return &described
}

func (p *prepared) checkedIn(env *environment, types []uint32) *prepared {
	return &prepared{sql: p.sql, statement: p.statement, types: slices.Clone(types), checked: env}
}

// typesHoldIn reports whether a plan tells what binding the parameters can run. Their
// types stay as they were inferred, perhaps under a search path that had a domain there.
func (p *prepared) typesHoldIn(env *environment) bool {
	declared := len(p.types) >= p.statement.Parameters && !slices.Contains(p.types, 0)
	samePath := p.parsed != nil && !p.parsed.opaque && p.parsed.epoch == env.epoch && p.parsed.schemas == env.schemas
	return declared || p.builtInTypes || samePath
}

func (p *prepared) isRead() bool { return p != nil && p.statement.Kind == statement.Read }

func (p *prepared) read() lookaside.Read {
	return lookaside.Read{SQL: p.sql, Statement: &p.statement, Types: p.types}
}
