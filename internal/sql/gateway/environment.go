package gateway

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"strings"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/probe"
)

// environment is all of a session that bears on a result, as the server reports
// it. Nothing is inferred from SET, which may fail, be undone, or hide in a function.
type environment struct {
	epoch clue.Epoch
	// identity is a digest of all that the probe found. It goes into every cache key.
	identity string
	schemas  string
	role     string
	// opaque is set if plans do not apply: in another database or encoding, or
	// with temporary objects, which hide others of the same name.
	opaque    bool
	elsewhere bool
	// snapshotPerStatement is set under READ COMMITTED.
	snapshotPerStatement bool
	// passing is set if the isolation level ends with the transaction. A reload can
	// change the default in the middle of one.
	passing bool
	// patience, if not zero, is how long hits may leave the server thinking that
	// the session is idle.
	patience time.Duration
}

// probedIn is false for the environment of a probe that failed.
func (e *environment) probedIn(epoch clue.Epoch) bool {
	return e != nil && e.epoch == epoch && e.identity != ""
}

// plansApply reports whether home's plans under a lease tell what a read does here.
func (e *environment) plansApply(lease *lookaside.Lease) bool {
	return lease != nil && e != nil && !e.opaque && e.epoch == lease.Position.Epoch
}

// place returns a read as this environment resolves it.
func (e *environment) place(read lookaside.Read) lookaside.Read {
	read.Schemas, read.Role = e.schemas, e.role
	return read
}

func (m *mirror) hasStatements() (named, unnamed bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	unnamed = m.statements[""] != nil
	return len(m.statements) > 1 || len(m.statements) == 1 && !unnamed, unnamed
}

// adopt takes a probe's answer, with the mirror locked. If nothing has changed it
// keeps the known environment, and with it the statements that were checked there.
func (m *mirror) adopt(lease *lookaside.Lease, known *environment, answer []row) *environment {
	env, survivors := &environment{epoch: lease.Position.Epoch, opaque: true}, map[string]bool{"": true}
	m.digest = ""
	if len(answer) > 0 && len(answer[0]) > probe.NamedColumns {
		m.digest = answer[0].text(probe.ColumnDigest)
		env = newEnvironment(lease, answer[0])
		for _, survivor := range answer[1:] {
			survivors[survivor.text(0)] = true
		}
	}
	maps.DeleteFunc(m.statements, func(name string, _ *prepared) bool { return !survivors[name] })
	if known != nil && *known == *env {
		env = known
	}
	m.settleIn(env)
	return env
}

func (m *mirror) settleIn(env *environment) {
	m.environment, m.wantsProbe = env, false
	m.touched = m.touched || env.passing
}

func (m *mirror) hasDigest() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.digest != ""
}

// confirm takes the answer to probe.DigestSQL, with the mirror locked.
func (m *mirror) confirm(known *environment, answer []row) (same bool) {
	same = len(answer) == 1 && m.digest != "" && answer[0].text(probe.ColumnDigest) == m.digest
	if same {
		m.settleIn(known)
	}
	return same
}

// identityOf leaves out the digest, which also covers the prepared statements.
func identityOf(answer row) string {
	hash := sha256.New()
	for _, value := range answer[probe.ColumnDigest+1:] {
		_, _ = fmt.Fprintf(hash, "%t %d %s", value.Null, len(value.Data), value.Data) // a hash takes any write
	}
	return string(hash.Sum(nil))
}

func newEnvironment(lease *lookaside.Lease, answer row) *environment {
	column := answer.text
	env := &environment{
		epoch: lease.Position.Epoch, identity: identityOf(answer), schemas: column(probe.ColumnSchemas), role: column(probe.ColumnRole),
		opaque:               column(probe.ColumnDatabase) != lease.Database || column(probe.ColumnTemporary) != "f" || column(probe.ColumnEncoding) != "UTF8",
		elsewhere:            column(probe.ColumnDatabase) != lease.Database,
		snapshotPerStatement: column(probe.ColumnIsolation) == "read committed",
		passing:              column(probe.ColumnIsolation) != column(probe.ColumnDefaultIsolation),
	}
	for _, setting := range []string{column(probe.ColumnIdleInTransaction), column(probe.ColumnIdle)} {
		// A number of days is cut to as many hours, which errs on the safe side.
		timeout, _ := time.ParseDuration(strings.NewReplacer("min", "m", "d", "h").Replace(setting))
		if timeout > 0 && (env.patience == 0 || timeout/10 < env.patience) {
			env.patience = timeout / 10
		}
	}
	return env
}
