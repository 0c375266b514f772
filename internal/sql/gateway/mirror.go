package gateway

import (
	"maps"
	"sync"

	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/wire"
)

const (
	// Statements and portals beyond maxTracked count as unknown, and so as writes.
	maxTracked = 2048

	statusIdle   = 'I'
	statusFailed = 'E'
)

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
	// timed is set from a batch's first reply until its end. Meanwhile the server's
	// statement timeout can run out between two messages.
	timed   bool
	copying bool
	// lost is set for good when replies can no longer be matched to steps. All is
	// then relayed, and fenced.
	lost bool
	// broken is set if the session is lost and cannot even be relayed. It then ends.
	broken    bool
	recording *recording
	probing   bool
	// begun is set while the last statement to complete was a BEGIN.
	begun bool
	// waiter, if there is one, is closed when no more replies are due.
	waiter chan struct{}

	statements, portals map[string]*prepared
	lacks               unnamed
	candidate           candidate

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
		m.oldest == len(m.steps) && !m.lost && !m.timed && !m.skipping && m.status != statusFailed && m.risk == lookaside.Clean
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

// track records a statement or portal, or forgets it if p is nil.
func track(table map[string]*prepared, name string, p *prepared) {
	if name == wire.ForeignName {
		// It may be any of the others, except the unnamed one.
		maps.DeleteFunc(table, func(other string, _ *prepared) bool { return other != "" })
		return
	}
	delete(table, name)
	if p != nil && len(table) < maxTracked {
		table[name] = p
	}
}
