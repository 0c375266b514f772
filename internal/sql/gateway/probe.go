package gateway

import (
	"io"

	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/wire"
)

const (
	// survivorsSQL lists the prepared statements that SQL has not dropped or replaced.
	survivorsSQL = `SELECT name FROM pg_catalog.pg_prepared_statements WHERE NOT from_sql`
	// PostgreSQL does not parse a statement again when a new table or function hides
	// the one that it uses. It would then read other tables than its plan says.
	reparseSQL = `DISCARD PLANS`
	probeName  = "cloakroom probe\x00"
	savepoint  = "SAVEPOINT cloakroom_probe"
)

// probe asks a quiet session for its environment. In a transaction it does so under
// a savepoint, so that its own failure does not become the client's.
func (s *session) probe(lease *lookaside.Lease, status byte) error {
	queries := []string{probeSQL}
	named, unnamed := s.mirror.hasStatements()
	if named {
		queries = append(queries, survivorsSQL)
	}
	if (named || unnamed) && !s.known.probedIn(lease.Position.Epoch) {
		queries = append(queries, reparseSQL)
	}
	if status != statusIdle {
		queries = append(append([]string{savepoint}, queries...), "RELEASE "+savepoint)
	}
	err := s.runHidden(queries, func(response []byte) { s.known = s.mirror.adopt(lease, s.known, response) })
	if now, _ := s.mirror.quiet(); err != nil || now.status != statusFailed {
		return err
	}
	return s.runHidden([]string{"ROLLBACK TO " + savepoint, "RELEASE " + savepoint}, func([]byte) {})
}

// runHidden returns once finish has had the response, with the mirror locked. It
// leaves the unnamed statement and portal alone.
func (s *session) runHidden(queries []string, finish func(response []byte)) error {
	closeBoth := wire.Append(wire.Append(nil, wire.Close, "P", probeName), wire.Close, "S", probeName)
	messages := append([]byte(nil), closeBoth...) // a failure leaves them behind
	for _, sql := range queries {
		messages = wire.Append(messages, wire.Parse, probeName, sql, "\x00\x00\x00")
		messages = wire.Append(messages, wire.Bind, probeName, probeName, "\x00\x00\x00\x00\x00\x00")
		messages = append(wire.Append(messages, wire.Execute, probeName, "\x00\x00\x00\x00"), closeBoth...)
	}
	done := make(chan struct{})
	s.mirror.record(&recording{finish: func(response []byte) {
		finish(response)
		close(done)
	}}, true)
	if err := s.sendHidden(wire.Append(messages, wire.Sync)); err != nil {
		return err
	}
	if err := s.upstream.Flush(); err != nil {
		return err
	}
	select {
	case <-done:
		return nil
	case <-s.ended:
		return io.EOF
	}
}
