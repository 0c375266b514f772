package gateway

import (
	"bytes"
	"slices"

	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/statement"
	"github.com/cloakroom/cloakroom/internal/sql/wire"
)

// observe updates the mirror with a message from the server, and raises unfenced
// if the message may tell of a commit. It says where the message goes.
func (m *mirror) observe(message wire.Message, unfenced *lookaside.Risk) (visible bool, _ *recording) {
	m.mu.Lock()
	defer m.mu.Unlock()
	defer m.wake()
	switch message.Type() {
	case wire.Notification:
		// Its listener will expect to read what the notifying transaction wrote.
		m.committed, *unfenced = lookaside.Dirty, lookaside.Dirty
		return true, nil
	case wire.ParameterStatus:
		m.apply(effect{kind: statement.Setting})
		m.recording.spoil()
		return true, nil
	case wire.NoticeResponse:
		m.recording.spoil()
		return !m.probing, nil
	}
	if *unfenced == lookaside.Clean {
		m.committed = lookaside.Clean
	}
	if m.lost {
		if message.Type() == wire.CommandComplete || message.Type() == wire.ReadyForQuery {
			*unfenced = lookaside.Dirty
		}
		return true, nil
	}
	head := m.head()
	switch message.Type() {
	case wire.ReadyForQuery:
		return !m.ready(byte(message.Fields().Uint(1)), unfenced), nil
	case wire.ErrorResponse:
		m.failed(head)
		return !m.probing || !bytes.Contains(message.Body(), []byte("\x00VERROR\x00")), nil
	case wire.CommandComplete, wire.EmptyQueryResponse, wire.PortalSuspended:
		m.completed(head, message.Body())
		// A simple query or a utility statement may have committed by now.
		*unfenced = max(*unfenced, m.risk)
	case wire.CopyInResponse:
		m.copying = true
	default:
		m.acknowledged(head, message)
	}
	if head.hidden && !m.probing {
		return false, nil
	}
	return !head.hidden, m.recording
}

// acknowledged takes the replies to Parse, Bind, Close and Describe.
func (m *mirror) acknowledged(head step, message wire.Message) {
	switch reply := message.Type(); {
	case reply == wire.ParseComplete && head.message == wire.Parse:
		if !head.hidden {
			track(m.statements, head.statement, head.prepared.parsedIn(m.environment))
			if head.statement != "" {
				m.digest = ""
			}
		}
	case reply == wire.BindComplete && head.message == wire.Bind:
		if !head.hidden {
			p := m.statements[head.statement]
			track(m.portals, head.portal, p)
			m.apply(m.effectOfBinding(p))
		}
	case reply == wire.CloseComplete && head.message == wire.Close:
		if !head.hidden && head.target == wire.Statement {
			delete(m.statements, head.statement)
		} else if !head.hidden {
			delete(m.portals, head.portal)
		}
	case reply == wire.ParameterDescription && head.prepared != nil && message.Whole():
		track(m.statements, head.statement, head.prepared.checkedIn(m.environment, message.Fields().List(4)))
		return
	case (reply == wire.RowDescription || reply == wire.NoData) && head.message == wire.Describe:
	default:
		return
	}
	m.pop()
}

// neverCommits has the command tags after which a transaction block is still open.
var neverCommits = []string{"SELECT", "INSERT", "UPDATE", "DELETE", "MERGE", "COPY", "FETCH", "BEGIN", "SET", "SHOW", "SAVEPOINT", "RELEASE", ""}

func (m *mirror) completed(head step, tag []byte) {
	e := head.effect
	if head.message == wire.Execute {
		if e = (effect{kind: statement.Inert}); !head.hidden {
			e = m.effectOf(m.portals[head.portal])
		}
	}
	// SQL's DEALLOCATE and PREPARE can put any query under a name that we know.
	verb, _, _ := bytes.Cut(bytes.TrimSuffix(tag, []byte{0}), []byte(" "))
	if !head.hidden && (string(verb) == "SELECT" && e.kind != statement.Read && e.kind != statement.Other ||
		slices.Contains([]string{"INSERT", "UPDATE", "DELETE", "MERGE"}, string(verb))) {
		e = anyEffect
	}
	m.apply(e)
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
	end := slices.IndexFunc(m.steps[m.oldest:], func(s step) bool { return s.message == wire.CopyDone })
	if end < 1 {
		m.lost = true
		return
	}
	m.steps = slices.Delete(m.steps, m.oldest+1, m.oldest+end+1)
}

func (m *mirror) failed(head step) {
	m.recording.spoil()
	switch head.message {
	case wire.Query, wire.FunctionCall, wire.Sync, 0:
	case wire.Execute:
		m.skipping = true
		if !head.hidden {
			m.apply(m.effectOf(m.portals[head.portal])) // a procedure may commit and then fail
		}
	default:
		m.skipping = true
		if head.message == wire.Parse && head.statement == "" && !m.probing {
			delete(m.statements, "")
		}
	}
	// There is no telling which Syncs the server read before a COPY failed.
	if m.copying && slices.ContainsFunc(m.steps[m.oldest:], func(s step) bool { return s.message == wire.Sync }) {
		m.lost = true
	}
	m.copying = false
}

func (m *mirror) ready(status byte, unfenced *lookaside.Risk) (hidden bool) {
	last := m.pop()
	for m.skipping && last.message != wire.Sync && last.message != 0 {
		last = m.pop()
	}
	switch last.message {
	case wire.Query:
		delete(m.statements, "")
		delete(m.portals, "")
		m.apply(last.effect)
	case wire.FunctionCall:
		m.apply(anyEffect)
	case wire.Sync:
	default:
		m.lost = true
		m.apply(anyEffect)
	}
	m.status, m.skipping, m.begun = status, false, false
	if status == statusIdle {
		m.apply(effect{kind: statement.Ending})
		m.committed, m.risk, m.touched = max(m.committed, m.risk), lookaside.Clean, false
		clear(m.portals)
	}
	// The rest was written by a transaction that is still open.
	*unfenced = m.committed
	if r := m.recording; r != nil {
		m.recording, m.probing = nil, false
		r.finish(r.data)
	}
	return last.hidden
}
