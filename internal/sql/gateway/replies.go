package gateway

import (
	"bytes"
	"slices"

	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/statement"
	"github.com/cloakroom/cloakroom/internal/sql/wire"
)

// observe updates the mirror with a message from the server, and raises unfenced
// if the message may tell of a commit. It says where the message goes, or that the
// session must end.
func (m *mirror) observe(message wire.Message, unfenced *lookaside.Risk) (visible bool, _ *recording, _ error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	defer m.wake()
	if m.broken {
		return false, nil, errPipeline
	}
	switch message.Type() {
	case wire.Notification:
		// Its listener will expect to read what the notifying transaction wrote.
		m.committed, *unfenced = lookaside.Dirty, lookaside.Dirty
		return true, nil, nil
	case wire.ParameterStatus:
		m.apply(effect{kind: statement.Setting}, nil)
		m.recording.spoil()
		return true, nil, nil
	case wire.NoticeResponse:
		m.recording.spoil()
		return !m.head().hidden, nil, nil
	case wire.ErrorResponse:
		if isFatal(message) {
			m.lost = true // the server hangs up next
			return true, nil, nil
		}
	}
	if *unfenced == lookaside.Clean {
		m.committed = lookaside.Clean
	}
	if !m.lost && !m.fits(message) {
		m.lose("a reply may not belong to the request that is due")
		if m.broken {
			return false, nil, errPipeline
		}
	}
	visible = true
	if !m.lost {
		visible = m.follow(message, unfenced)
		m.vetHead()
	}
	if m.lost && (message.Type() == wire.CommandComplete || message.Type() == wire.ReadyForQuery) {
		*unfenced = lookaside.Dirty
	}
	if !visible && !m.probing {
		return false, nil, nil
	}
	return visible, m.recording, nil
}

func isFatal(failure wire.Message) bool {
	body := failure.Body()
	return bytes.HasPrefix(body, []byte("SFATAL\x00")) || bytes.Contains(body, []byte("\x00VFATAL\x00")) || bytes.Contains(body, []byte("\x00VPANIC\x00"))
}

// isInterruption reports whether an error can strike between two messages, and so need
// not come from either: a timeout, a cancel request, or a lack of memory.
func isInterruption(failure wire.Message) bool {
	body := failure.Body()
	return bytes.Contains(body, []byte("\x00C57")) || bytes.Contains(body, []byte("\x00C55P03\x00")) || bytes.Contains(body, []byte("\x00C53"))
}

// fits reports whether a reply can only be the next one of the oldest step.
func (m *mirror) fits(message wire.Message) bool {
	head, reply := m.head(), message.Type()
	switch {
	case m.skipping:
		return reply == wire.ReadyForQuery
	case reply != wire.ErrorResponse:
		return head.expects(reply)
	case head.message == wire.Query || head.message == wire.FunctionCall:
		// A timeout strikes at whatever message the server reads next. If that was a
		// Flush, the server is now skipping this step instead of answering it.
		return !m.timed || !isInterruption(message)
	}
	return head.message != 0
}

// follow takes a reply that fits.
func (m *mirror) follow(message wire.Message, unfenced *lookaside.Risk) (visible bool) {
	head := m.head()
	switch {
	case !head.extended():
		m.timed = false
	case head.message != wire.Close:
		m.timed = true
	}
	switch message.Type() {
	case wire.ReadyForQuery:
		return !m.ready(byte(message.Fields().Uint(1)), unfenced)
	case wire.ErrorResponse:
		visible = !m.probing
		m.failed(head)
		return visible
	case wire.CommandComplete, wire.EmptyQueryResponse, wire.PortalSuspended:
		m.completed(head, message)
		// A simple query or a utility statement may have committed by now.
		*unfenced = max(*unfenced, m.risk)
	case wire.CopyInResponse:
		m.copying = true
	case wire.ParameterDescription:
		m.described(head, message)
	case wire.ParseComplete, wire.BindComplete, wire.CloseComplete, wire.RowDescription, wire.NoData:
		if head.extended() {
			m.acknowledged(m.pop())
		}
	}
	return !head.hidden
}

// acknowledged takes a Parse, Bind, Close or Describe that has succeeded.
func (m *mirror) acknowledged(s step) {
	m.lacks.settle(s)
	switch {
	case s.hidden && s.message == wire.Parse && s.statement == "":
		m.parsed("", m.statements[""]) // a hit's debt
	case s.hidden:
	case s.message == wire.Parse:
		m.parsed(s.statement, s.prepared)
	case s.message == wire.Bind:
		p := m.statements[s.statement]
		track(m.portals, s.portal, p)
		m.apply(m.effectOfBinding(p), p)
	case s.is(wire.Close, wire.Statement):
		track(m.statements, s.statement, nil)
	case s.is(wire.Close, wire.Portal):
		track(m.portals, s.portal, nil)
	}
}

func (m *mirror) parsed(name string, p *prepared) {
	p = p.parsedIn(m.environment)
	track(m.statements, name, p)
	if name != "" {
		m.digest = ""
	}
	m.apply(m.effectOfParsing(p), p)
}

// described takes the types of a statement's parameters.
func (m *mirror) described(head step, description wire.Message) {
	p, types := m.statements[head.statement], description.Fields().List(4)
	switch {
	case !description.Whole():
		p = nil
	case head.hidden && head.prepared != nil:
		track(m.statements, head.statement, head.prepared.checkedIn(m.environment, types))
		return
	case p != nil:
		p = p.describedAs(types)
		track(m.statements, head.statement, p)
	}
	// The server parses the statement again if anything that it uses has changed.
	m.apply(m.effectOfParsing(p), p)
}

// neverCommits has the command tags after which a transaction block is still open.
var neverCommits = []string{"SELECT", "INSERT", "UPDATE", "DELETE", "MERGE", "COPY", "FETCH", "BEGIN", "SET", "SHOW", "SAVEPOINT", "RELEASE", ""}

func (m *mirror) completed(head step, reply wire.Message) {
	e, p := head.effect, head.prepared
	switch {
	case head.hidden:
		e = effect{kind: statement.Inert}
	case head.message == wire.Execute:
		p = m.portals[head.portal]
		e = m.effectOf(p)
	case reply.Type() == wire.CommandComplete:
		m.lacks.portal = false // a simple query runs in an unnamed portal of its own
		if p != nil {
			m.candidate = candidate{p, m.environment}
		}
	}
	// SQL's DEALLOCATE and PREPARE can put any query under a name that we know.
	verb, _, _ := bytes.Cut(bytes.TrimSuffix(reply.Body(), []byte{0}), []byte(" "))
	if !head.hidden && (string(verb) == "SELECT" && e.kind != statement.Read && e.kind != statement.Other ||
		slices.Contains([]string{"INSERT", "UPDATE", "DELETE", "MERGE"}, string(verb))) {
		e, p = anyEffect, nil
	}
	m.apply(e, p)
	m.succeeded(p)
	m.begun = string(verb) == "BEGIN" || string(verb) == "START"
	if !slices.Contains(neverCommits, string(verb)) {
		m.committed = max(m.committed, m.risk)
	}
	if m.copying {
		m.endCopy()
	}
	if head.message == wire.Execute {
		m.pop()
	}
}

// endCopy drops the steps up to the client's CopyDone: the server has ignored the
// Syncs among them.
func (m *mirror) endCopy() {
	m.copying = false
	after := m.steps[m.oldest+1:]
	end := slices.IndexFunc(after, func(s step) bool { return s.message != wire.Sync && s.message != wire.CopyData })
	if end < 0 || after[end].message != wire.CopyDone {
		m.lose("a COPY ended without a well-formed CopyDone")
		return
	}
	m.steps = slices.Delete(m.steps, m.oldest+1, m.oldest+end+2)
}

func (m *mirror) failed(head step) {
	m.recording.spoil()
	m.skipping = head.extended()
	// Whatever ran before the error may have replaced prepared statements, which no
	// rollback undoes.
	m.apply(effect{kind: statement.Other}, nil)
	switch {
	case head.hidden:
	case head.message == wire.Execute:
		m.apply(m.effectOf(m.portals[head.portal]), nil) // a procedure may commit and then fail
	case head.message == wire.Parse && head.statement == "":
		delete(m.statements, "") // the server has dropped it too, unless it could not read the message
	}
	if m.copying && slices.ContainsFunc(m.steps[m.oldest:], func(s step) bool { return s.message == wire.Sync || s.message == unfollowable }) {
		m.lose("a COPY failed, and there is no telling which Syncs the server ignored during it")
	}
	m.copying = false
}

func (m *mirror) ready(status byte, unfenced *lookaside.Risk) (hidden bool) {
	last := m.pop()
	for m.skipping && last.message != wire.Sync {
		// A malformed Sync also ends the skipping.
		if last.message == 0 || last.message == unfollowable {
			m.lose("the server was ready before a well-formed Sync")
			return false
		}
		last = m.pop()
	}
	if last.message == wire.Query {
		delete(m.statements, "")
		delete(m.portals, "")
	}
	if last.message == wire.Query || last.message == wire.FunctionCall {
		m.lacks.settle(last)
		m.apply(last.effect, nil)
	}
	m.status, m.skipping, m.timed, m.begun = status, false, false, false
	if status == statusIdle {
		m.apply(effect{kind: statement.Ending}, nil)
		m.committed, m.risk, m.touched = max(m.committed, m.risk), lookaside.Clean, false
		m.lacks.portal = false
		clear(m.portals)
	}
	// The rest was written by a transaction that is still open.
	*unfenced = m.committed
	m.finishRecording()
	return last.hidden
}

func (m *mirror) finishRecording() {
	r := m.recording
	m.recording, m.probing = nil, false
	if r != nil {
		r.finish(r.data)
	}
}
