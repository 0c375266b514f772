package gateway

import (
	"crypto/sha256"
	"maps"
	"strings"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/canon"
	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/probe"
	"github.com/cloakroom/cloakroom/internal/sql/wire"
)

// firstColumn is where a DataRow's first value begins, behind a count and a length.
const firstColumn = 2 + 4

// environment is all of a session that bears on a result, as the server reports
// it. Nothing is inferred from SET, which may fail, be undone, or hide in a function.
type environment struct {
	epoch clue.Epoch
	// identity is a digest of all that the probe found. It goes into every cache key.
	identity string
	schemas  string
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

func (m *mirror) hasStatements() (named, unnamed bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	unnamed = m.statements[""] != nil
	return len(m.statements) > 1 || len(m.statements) == 1 && !unnamed, unnamed
}

// adopt takes a probe's response, with the mirror locked. If nothing has changed it
// keeps the known environment, and with it the statements that were checked there.
func (m *mirror) adopt(lease *lookaside.Lease, known *environment, response []byte) *environment {
	env, survivors := &environment{epoch: lease.Position.Epoch, opaque: true}, map[string]bool{"": true}
	m.digest = ""
	for message := range wire.Split(response) {
		if message.Type() != wire.DataRow {
			continue
		}
		if row := message.Fields().Values(nil, nil); len(row) > probe.NamedColumns {
			m.digest = string(row[probe.ColumnDigest].Data)
			// The digest covers the prepared statements, which are no part of the key.
			identity := sha256.Sum256(message.Body()[firstColumn+len(m.digest):])
			env = newEnvironment(lease, row, string(identity[:]))
		} else if len(row) == 1 {
			survivors[string(row[0].Data)] = true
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

// confirm takes the response to probe.DigestSQL, with the mirror locked.
func (m *mirror) confirm(known *environment, response []byte) (same bool) {
	for message := range wire.Split(response) {
		if message.Type() == wire.DataRow && m.digest != "" && string(message.Body()[firstColumn:]) == m.digest {
			m.settleIn(known)
			return true
		}
	}
	return false
}

func newEnvironment(lease *lookaside.Lease, row []canon.Value, identity string) *environment {
	column := func(i int) string { return string(row[i].Data) }
	env := &environment{
		epoch: lease.Position.Epoch, identity: identity, schemas: column(probe.ColumnSchemas),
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
