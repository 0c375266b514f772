package gateway

import (
	"errors"
	"sync"

	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/statement"
	"github.com/cloakroom/cloakroom/internal/sql/wire"
)

const (
	maxSteps = 1 << 19
	// Statements and portals beyond maxTracked count as unknown, and so as writes.
	maxTracked = 2048

	statusIdle   = 'I'
	statusFailed = 'E'
)

var errPipeline = errors.New("the gateway cannot follow the client's pipeline")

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

// effect is what running a statement may do to the session.
type effect struct {
	kind statement.Kind
	risk lookaside.Risk
}

var anyEffect = effect{statement.Other, lookaside.Dirty}

// mirror is what the gateway knows of the session at the server.
type mirror struct {
	cache *lookaside.Cache

	mu     sync.Mutex
	steps  []step
	oldest int
	status byte
	// skipping is set after an error in the extended protocol, when the server
	// ignores everything up to a Sync.
	skipping bool
	copying  bool
	// lost is set for good when replies can no longer be matched to steps. All is
	// then relayed, and fenced.
	lost      bool
	recording *recording
	probing   bool
	// begun is set while the last statement to complete was a BEGIN.
	begun bool
	// waiter, if there is one, is closed when no more replies are due.
	waiter chan struct{}

	statements, portals map[string]*prepared

	// environment is nil if the settings may have changed since the last probe.
	environment *environment
	// digest is the last full probe's. It is empty once a SET has made a change
	// likely, or there is a named statement that it does not vouch for.
	digest string
	// touched is set if the end of the transaction may change them back.
	touched bool
	// wantsProbe is set when a read had to count as a write for lack of one.
	wantsProbe bool
	// risk is that of the open transaction.
	risk lookaside.Risk
	// committed is the risk of what is known to be committed and may be unfenced.
	committed lookaside.Risk
}

func (m *mirror) push(s step) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch outstanding := len(m.steps) - m.oldest; {
	case m.lost && s.hidden:
		return errPipeline // its replies could not be kept from the client
	case m.lost || outstanding == 0 && s.message == wire.CopyDone:
		return nil
	case outstanding == maxSteps:
		return errPipeline
	case outstanding > maxTracked:
		s.prepared = nil
	}
	if m.oldest > len(m.steps)/2 {
		m.steps, m.oldest = m.steps[:copy(m.steps, m.steps[m.oldest:])], 0
	}
	m.steps = append(m.steps, s)
	return nil
}

// head returns an empty step if there is none.
func (m *mirror) head() step {
	if m.oldest == len(m.steps) {
		return step{}
	}
	return m.steps[m.oldest]
}

// pop also drops a CopyDone that no COPY is waiting for, as the server does.
func (m *mirror) pop() step {
	s := m.head()
	for m.oldest < len(m.steps) {
		m.steps[m.oldest] = step{}
		if m.oldest++; m.head().message != wire.CopyDone {
			break
		}
	}
	return s
}

// standing is the session's state while the server has nothing outstanding.
type standing struct {
	status      byte
	environment *environment
	wantsProbe  bool
}

// quiet reports whether the server is idle, in no transaction that has failed or
// may have written. Only then can the gateway answer for it.
func (m *mirror) quiet() (standing, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return standing{m.status, m.environment, m.wantsProbe},
		m.oldest == len(m.steps) && !m.lost && !m.skipping && m.status != statusFailed && m.risk == lookaside.Clean
}

func (m *mirror) record(r *recording, probing bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.recording, m.probing = r, probing
}

func (m *mirror) statement(name string) *prepared {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.statements[name]
}

func (m *mirror) setUnnamed(p *prepared) {
	m.mu.Lock()
	defer m.mu.Unlock()
	track(m.statements, "", p)
}

func track(table map[string]*prepared, name string, p *prepared) {
	if delete(table, name); p != nil && len(table) < maxTracked {
		table[name] = p
	}
}

func (m *mirror) apply(e effect) {
	m.risk = max(m.risk, e.risk)
	switch e.kind {
	case statement.Setting:
		m.environment, m.touched, m.digest = nil, true, ""
	case statement.Other:
		m.environment, m.touched = nil, true
	case statement.Ending:
		if m.touched {
			m.environment = nil
		}
	}
}
