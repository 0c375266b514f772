package gateway

import (
	"io"

	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/statement"
	"github.com/cloakroom/cloakroom/internal/sql/wire"
)

// opening follows a BEGIN that was sent to a quiet server. Drivers such as JDBC's
// send the first read right behind it. That read waits for the BEGIN's reply, or
// it could neither hit nor be proved to leave the transaction clean.
type opening byte

const (
	notOpening opening = iota
	beginUnderWay
	beginSent
)

// followOpening takes each message after the BEGIN's first, before it is handled.
func (s *session) followOpening(next wire.Message) error {
	switch kind := next.Type(); {
	case s.opening == beginUnderWay && (kind == wire.Bind || kind == wire.Describe):
	case s.opening == beginUnderWay && kind == wire.Execute:
		s.opening = beginSent
	case s.opening == beginSent && kind == wire.Sync:
	case s.opening == beginSent:
		s.opening = notOpening
		if now, quiet := s.mirror.quiet(); (!quiet || s.unsynced) && s.mayHit(next, now.environment) {
			return s.awaitBegin()
		}
	default:
		s.opening = notOpening
	}
	return nil
}

// mayHit reports whether a message starts a read that is not known to be refused.
func (s *session) mayHit(message wire.Message, env *environment) bool {
	var p *prepared
	switch fields := message.Fields(); message.Type() {
	case wire.Query:
		sql := string(fields.Text())
		s.scratch.Parse(sql)
		return s.scratch.Kind == statement.Read && s.mayCache(env, lookaside.Read{SQL: sql, Statement: &s.scratch})
	case wire.Parse:
		_, p = s.prepare(message)
	case wire.Bind:
		fields.Text()
		p = s.mirror.statement(fields.Name())
	}
	return p.isRead() && s.mayCache(env, p.read())
}

func (s *session) mayCache(env *environment, read lookaside.Read) bool {
	lease := s.cache.Lease()
	p := planIn(s.cache, lease, env, read)
	return lease != nil && (p == nil || p.Refusal == "")
}

// awaitBegin leaves the server quiet if the BEGIN succeeds. Only then is a Sync of
// our own harmless: it neither ends a transaction nor the skipping after an error.
func (s *session) awaitBegin() error {
	if s.unsynced {
		if err := s.write(wire.Append(nil, wire.Flush)); err != nil {
			return err
		}
	}
	if err := s.awaitReplies(); err != nil || !s.unsynced || !s.mirror.hasBegun() {
		return err
	}
	s.unsynced = false
	if err := s.sendHidden(wire.Append(nil, wire.Sync)); err != nil {
		return err
	}
	return s.awaitReplies()
}

func (s *session) awaitReplies() error {
	if err := s.upstream.Flush(); err != nil {
		return err
	}
	select {
	case <-s.mirror.drained():
		return nil
	case <-s.ended:
		return io.EOF
	}
}

func (m *mirror) hasBegun() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.begun && m.oldest == len(m.steps) && !m.skipping && !m.lost
}

func (m *mirror) drained() <-chan struct{} {
	m.mu.Lock()
	defer m.mu.Unlock()
	waiter := make(chan struct{})
	m.waiter = waiter
	m.wake()
	return waiter
}

// wake also lets the waiter go if the server now needs more from the client.
func (m *mirror) wake() {
	if m.waiter != nil && (m.oldest == len(m.steps) || m.skipping || m.copying || m.lost) {
		close(m.waiter)
		m.waiter = nil
	}
}
