package gateway

// The server answers messages in the order in which it gets them, but no reply says
// which message it answers. So the gateway queues a step for each message that it sends,
// and gives each reply to the oldest step. If the two ever drifted apart, one query's rows
// would be taken for another's: for a result to cache, or for the session's role.
//
// Three rules keep them together, each enough for the faults that are known:
//
//   - Whatever could part them loses the session for good: a malformed request, a reply
//     that its step cannot have, or an error that may belong to either of two messages.
//   - After any error, nothing is served or filled before a new probe.
//   - A probe's answer holds a fresh random value. When that arrives, the server has
//     answered all that was sent before it.

import (
	"errors"
	"log/slog"
	"slices"
	"strings"

	"github.com/cloakroom/cloakroom/internal/sql/wire"
)

const maxSteps = 1 << 19

// These steps stand for no type of message.
const (
	login = iota + 1
	// unfollowable is a request whose replies cannot be foretold.
	unfollowable
)

var errPipeline = errors.New("the gateway has lost track of this session's messages; connect again")

// step is a message to which the server has yet to reply in full.
type step struct {
	message byte
	// target says whether a Close or Describe is of a statement or a portal.
	target byte
	// hidden is set for the gateway's own messages.
	hidden            bool
	effect            effect
	statement, portal string
	prepared          *prepared
}

// stepFor returns an empty step for a message that changes nothing in the mirror.
func stepFor(message wire.Message) step {
	next, fields := step{message: message.Type()}, message.Fields()
	switch message.Type() {
	case wire.Parse:
		next.statement = fields.Name()
	case wire.Bind:
		next.portal = fields.Name()
		next.statement = fields.Name()
	case wire.Execute:
		next.portal = fields.Name()
	case wire.Describe, wire.Close:
		next.target = byte(fields.Uint(1))
		if next.target == wire.Statement {
			next.statement = fields.Name()
		} else {
			next.portal = fields.Name()
		}
	case wire.Query, wire.FunctionCall:
		next.effect = anyEffect
	case wire.CopyFail:
		next.message = wire.CopyDone
	case wire.Sync, wire.CopyData, wire.CopyDone:
	default:
		return step{}
	}
	return next
}

// expects reports whether the server can send a reply for the step, short of an error.
func (s step) expects(reply byte) bool {
	const (
		results = string(wire.DataRow) + string(wire.CommandComplete) + string(wire.EmptyQueryResponse)
		copying = string(wire.CopyInResponse) + string(wire.CopyOutResponse) + string(wire.CopyData) + string(wire.CopyDone)
		ready   = string(wire.ReadyForQuery)
	)
	var replies string
	switch s.message {
	case login:
		replies = string(wire.Authentication) + string(wire.BackendKeyData) + string(wire.NegotiateVersion) + ready
	case wire.Parse:
		replies = string(wire.ParseComplete)
	case wire.Bind:
		replies = string(wire.BindComplete)
	case wire.Close:
		replies = string(wire.CloseComplete)
	case wire.Describe:
		replies = string(wire.ParameterDescription) + string(wire.RowDescription) + string(wire.NoData)
	case wire.Execute:
		replies = results + copying + string(wire.PortalSuspended)
	case wire.Query:
		replies = results + copying + string(wire.RowDescription) + ready
	case wire.FunctionCall:
		replies = string(wire.FunctionResult) + ready
	case wire.Sync:
		replies = ready
	}
	return strings.IndexByte(replies, reply) >= 0
}

// extended reports whether an error in the step makes the server skip to the next Sync.
func (s step) extended() bool {
	switch s.message {
	case wire.Parse, wire.Bind, wire.Describe, wire.Execute, wire.Close:
		return true
	}
	return false
}

func (s step) copies() bool { return s.message == wire.CopyData || s.message == wire.CopyDone }

func (s step) is(message, target byte) bool { return s.message == message && s.target == target }

func (s step) usesUnnamedStatement() bool {
	return s.statement == "" && (s.message == wire.Bind || s.is(wire.Describe, wire.Statement))
}

func (s step) usesUnnamedPortal() bool {
	return s.portal == "" && (s.message == wire.Execute || s.is(wire.Describe, wire.Portal))
}

func (m *mirror) push(s step) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	outstanding := len(m.steps) - m.oldest
	if m.lost && s.hidden {
		m.broken = true // its replies could not be kept from the client
	}
	switch {
	case m.broken || outstanding == maxSteps:
		return errPipeline
	case m.lost:
		return nil
	case s.message == wire.CopyData && outstanding > 0 && m.steps[len(m.steps)-1].message == wire.CopyData:
		return nil
	case outstanding > maxTracked:
		s.prepared = nil
	}
	if m.oldest > len(m.steps)/2 {
		m.steps, m.oldest = m.steps[:copy(m.steps, m.steps[m.oldest:])], 0
	}
	m.steps = append(m.steps, s)
	m.vetHead()
	if m.broken {
		return errPipeline
	}
	return nil
}

// head returns an empty step if there is none.
func (m *mirror) head() step {
	if m.oldest == len(m.steps) {
		return step{}
	}
	return m.steps[m.oldest]
}

func (m *mirror) pop() step {
	s := m.head()
	if m.oldest < len(m.steps) {
		m.steps[m.oldest] = step{}
		m.oldest++
	}
	return s
}

// vetHead deals with the step that the server takes next, if it needs no reply for that.
func (m *mirror) vetHead() {
	// Outside a COPY the server ignores a COPY's messages.
	for m.head().copies() && !m.timed {
		m.pop()
	}
	switch head := m.head(); {
	case m.skipping:
	case head.message == unfollowable:
		m.lose("a request is malformed, or uses the probe's name")
	case head.copies():
		m.lose("COPY data came in the middle of a batch")
	case m.lacks.usedBy(head):
		m.lose("the unnamed statement or portal of a hit was used too late")
	}
}

// lose stops following the session. If relaying alone could show the client other replies
// than PostgreSQL would, the session is broken too.
func (m *mirror) lose(reason string) {
	if m.lost {
		return
	}
	// Anyone can send rubbish before a login, and should not fill the log by that.
	if m.status != 0 {
		m.cache.Counters.LostSessions.Add(1)
		slog.Warn("nothing more is cached for one connection", "reason", reason)
	}
	m.broken = m.lacks != (unnamed{}) || slices.ContainsFunc(m.steps[m.oldest:], func(s step) bool { return s.hidden })
	m.lost, m.steps, m.oldest = true, nil, 0
	m.recording.spoil()
	m.finishRecording()
}

func (m *mirror) isBroken() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.broken
}
