package gateway

import (
	"unicode/utf8"

	"github.com/cloakroom/cloakroom/internal/sql/wire"
)

// debt is what hits would have done to the server's unnamed statement and portal.
// Few clients use either again, so it is only paid when one does.
type debt struct {
	// The server still has a statement, or a portal, that a hit has replaced.
	staleStatement, stalePortal bool
	// parse makes the unnamed statement.
	parse []byte
	// portal makes the unnamed portal and runs it to its end.
	portal []byte
}

// due returns the messages that must go before a client's.
func (d *debt) due(message wire.Message, next step) (messages []byte) {
	// A query drops the unnamed statement, unless the server cannot even read it.
	if next.message == wire.Query && (d.staleStatement || len(d.parse) > 0) && message.Whole() && utf8.Valid(message.Body()) {
		d.staleStatement, d.parse = false, d.parse[:0]
	}
	if d.staleStatement {
		messages = wire.Append(messages, wire.Close, "S\x00")
	}
	if d.stalePortal {
		messages = wire.Append(messages, wire.Close, "P\x00")
	}
	lastChance := next.message == unfollowable
	usesPortal := len(d.portal) > 0 && (lastChance || next.usesUnnamedPortal())
	usesStatement := usesPortal || lastChance || next.usesUnnamedStatement()
	replacesStatement := next.statement == "" && (next.message == wire.Parse || next.is(wire.Close, wire.Statement))
	if usesStatement {
		messages = append(messages, d.parse...)
	}
	if usesPortal {
		messages = append(messages, d.portal...)
	}
	if usesStatement || replacesStatement {
		d.parse = d.parse[:0]
	}
	d.staleStatement, d.stalePortal, d.portal = false, false, d.portal[:0]
	return messages
}

// unnamed says which of the two the client has made by a hit, and the server lacks.
// A debt counts as paid once it is sent, but the server may skip it after an error.
// These flags are cleared only on the server's word.
type unnamed struct{ statement, portal bool }

func (u unnamed) usedBy(s step) bool {
	return u.statement && s.usesUnnamedStatement() || u.portal && s.usesUnnamedPortal()
}

// settle takes a step that the server has carried out. The gateway's own Close only
// removes what was there before the hit.
func (u *unnamed) settle(s step) {
	closes := s.message == wire.Close && !s.hidden
	if s.statement == "" && (s.message == wire.Parse || s.message == wire.Query || closes && s.target == wire.Statement) {
		u.statement = false
	}
	if s.portal == "" && (s.message == wire.Bind || closes && s.target == wire.Portal) {
		u.portal = false
	}
}

// answeredQuery notes a hit for a simple query, which leaves neither of the two.
func (m *mirror) answeredQuery() {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.statements, "")
	delete(m.portals, "")
	m.lacks = unnamed{}
}

// answeredBatch notes a hit in the extended protocol.
func (m *mirror) answeredBatch(b batch) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if b.parses {
		track(m.statements, "", b.prepared)
		m.lacks.statement = true
	}
	if m.status != statusIdle {
		track(m.portals, "", b.prepared)
		m.lacks.portal = true
	}
}
