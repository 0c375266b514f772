package gateway

import (
	"crypto/rand"
	"encoding/binary"
	"io"
	"slices"
	"strings"

	"github.com/cloakroom/cloakroom/internal/sql/canon"
	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/probe"
	"github.com/cloakroom/cloakroom/internal/sql/wire"
)

const (
	// PostgreSQL does not parse a statement again when a new table or function hides
	// the one that it uses. It would then read other tables than its plan says.
	reparseSQL = `DISCARD PLANS`
	// probeName is for the probe's statement and portal.
	probeName = "cloakroom probe"
	savepoint = "SAVEPOINT cloakroom_probe"
)

// probe asks a quiet session for its environment. Most writes leave it as it was,
// which a digest can confirm.
func (s *session) probe(lease *lookaside.Lease, status byte) error {
	if s.known.probedIn(lease.Position.Epoch) && !s.known.opaque && s.mirror.hasDigest() {
		var same bool
		err := s.inquire([]string{probe.DigestSQL}, status, func(answer []row) { same = s.mirror.confirm(s.known, answer) })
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
	return s.inquire(queries, status, func(answer []row) { s.known = s.mirror.adopt(lease, s.known, answer) })
}

// inquire uses a savepoint in a transaction, so that its own failure does not become
// the client's.
func (s *session) inquire(queries []string, status byte, finish func(answer []row)) error {
	if status != statusIdle {
		queries = append(append([]string{savepoint}, queries...), "RELEASE "+savepoint)
	}
	err := s.runHidden(queries, finish)
	if now, _ := s.mirror.quiet(); err != nil || now.status != statusFailed {
		return err
	}
	return s.runHidden([]string{"ROLLBACK TO " + savepoint, "RELEASE " + savepoint}, func([]row) {})
}

// row is one of a probe's answer.
type row []canon.Value

func (r row) text(column int) string {
	if column >= len(r) {
		return ""
	}
	return string(r[column].Data)
}

// answerIn returns no rows for a probe that failed. It refuses rows that do not begin
// with the nonce: they answer something else.
func answerIn(response []byte, nonce string) (answer []row, genuine bool) {
	for message := range wire.Split(response) {
		if message.Type() == wire.DataRow {
			answer = append(answer, message.Fields().Values(nil, nil))
		}
	}
	if len(answer) > 0 && answer[0].text(probe.ColumnNonce) != nonce {
		return nil, false
	}
	return answer, true
}

// probeMessages leave the unnamed statement and portal alone.
func probeMessages(queries []string, nonce string) []byte {
	const name, none, one = probeName + "\x00", "\x00\x00", "\x00\x01"
	closeBoth := wire.Append(wire.Append(nil, wire.Close, "P", name), wire.Close, "S", name)
	messages := slices.Clone(closeBoth) // a failure leaves them behind
	for _, sql := range queries {
		values := none
		if strings.Contains(sql, "$1") {
			values = one + string(binary.BigEndian.AppendUint32(nil, uint32(len(nonce)))) + nonce
		}
		messages = wire.Append(messages, wire.Parse, name, sql, "\x00", none)
		messages = wire.Append(messages, wire.Bind, name, name, none, values, none)
		messages = wire.Append(messages, wire.Execute, name, "\x00\x00\x00\x00")
		messages = append(messages, closeBoth...)
	}
	return wire.Append(messages, wire.Sync)
}

// runHidden returns once finish has had the answer, with the mirror locked.
func (s *session) runHidden(queries []string, finish func(answer []row)) error {
	nonce, done := rand.Text(), make(chan struct{})
	s.mirror.record(&recording{finish: func(response []byte) {
		answer, genuine := answerIn(response, nonce)
		if !genuine {
			s.mirror.lose("a probe got the answer to another query")
			s.mirror.broken = true
		}
		finish(answer)
		close(done)
	}}, true)
	if err := s.sendHidden(probeMessages(queries, nonce)); err != nil {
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
