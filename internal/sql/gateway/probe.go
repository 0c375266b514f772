package gateway

import (
	"io"

	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/probe"
	"github.com/cloakroom/cloakroom/internal/sql/wire"
)

const (
	// PostgreSQL does not parse a statement again when a new table or function hides
	// the one that it uses. It would then read other tables than its plan says.
	reparseSQL = `DISCARD PLANS`
	probeName  = "cloakroom probe\x00"
	savepoint  = "SAVEPOINT cloakroom_probe"
)

// probe asks a quiet session for its environment. Most writes leave it as it was,
// which a digest can confirm.
func (s *session) probe(lease *lookaside.Lease, status byte) error {
	if s.known.probedIn(lease.Position.Epoch) && !s.known.opaque && s.mirror.hasDigest() {
		var same bool
		err := s.inquire([]string{probe.DigestSQL}, status, func(response []byte) { same = s.mirror.confirm(s.known, response) })
		if _, quiet := s.mirror.quiet(); err != nil || same || !quiet {
			return err
		}
	}
	queries := []string{probe.EnvironmentSQL}
	named, unnamed := s.mirror.hasStatements()
	if named {
		queries = append(queries, probe.SurvivorsSQL)
	}
	if (named || unnamed) && !s.known.probedIn(lease.Position.Epoch) {
		queries = append(queries, reparseSQL)
	}
	return s.inquire(queries, status, func(response []byte) { s.known = s.mirror.adopt(lease, s.known, response) })
}

// inquire uses a savepoint in a transaction, so that its own failure does not become
// the client's.
func (s *session) inquire(queries []string, status byte, finish func(response []byte)) error {
	if status != statusIdle {
		queries = append(append([]string{savepoint}, queries...), "RELEASE "+savepoint)
	}
	err := s.runHidden(queries, finish)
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
