package gateway

import "github.com/cloakroom/cloakroom/internal/sql/wire"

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
func (d *debt) due(next step) (messages []byte) {
	if next.message == wire.Query {
		*d = debt{}
		return nil
	}
	if d.staleStatement {
		messages = wire.Append(messages, wire.Close, "S\x00")
	}
	if d.stalePortal {
		messages = wire.Append(messages, wire.Close, "P\x00")
	}
	describes := func(target byte) bool { return next.message == wire.Describe && next.target == target }
	usesPortal := len(d.portal) > 0 && next.portal == "" && (next.message == wire.Execute || describes(wire.Portal))
	usesStatement := next.statement == "" && (next.message == wire.Bind || describes(wire.Statement))
	replacesStatement := next.statement == "" && (next.message == wire.Parse || next.message == wire.Close && next.target == wire.Statement)
	if usesStatement || usesPortal {
		messages = append(messages, d.parse...)
	}
	if usesPortal {
		messages = append(messages, d.portal...)
	}
	if usesStatement || usesPortal || replacesStatement {
		d.parse = d.parse[:0]
	}
	d.staleStatement, d.stalePortal, d.portal = false, false, d.portal[:0]
	return messages
}
