package gateway

import (
	"bytes"
	"crypto/sha256"
	"maps"
	"strings"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/canon"
	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
	"github.com/cloakroom/cloakroom/internal/sql/wire"
)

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
	// patience, if not zero, is how long hits may leave the server thinking that
	// the session is idle.
	patience time.Duration
}

// keyedSettings change how a cacheable query is parsed, or its values read or printed.
const keyedSettings = `search_path DateStyle IntervalStyle TimeZone timezone_abbreviations extra_float_digits bytea_output
	lc_monetary lc_numeric lc_time xmlbinary xmloption array_nulls backslash_quote standard_conforming_strings
	transform_null_equals quote_all_identifiers row_security gin_fuzzy_search_limit default_text_search_config
	client_min_messages restrict_nonsystem_relation_kind`

const namedSettings = `client_encoding transaction_isolation default_transaction_isolation
	idle_in_transaction_session_timeout idle_session_timeout`

// The columns of probeSQL, before those that only go into the key.
const (
	columnDatabase = iota
	columnSchemas
	columnTemporary
	columnEncoding
	columnIsolation
	columnDefaultIsolation
	columnIdleInTransaction
	columnIdle
	namedColumns
)

// probeSQL runs under the client's search path, so it names everything in full.
var probeSQL = func() string {
	sql := `SELECT ` + plan.DatabaseSQL + `, pg_catalog.current_schemas(false),
	CASE WHEN pg_catalog.pg_my_temp_schema() OPERATOR(pg_catalog.=) '0' THEN false ELSE EXISTS (
		SELECT FROM pg_catalog.pg_depend WHERE refclassid OPERATOR(pg_catalog.=) '2615'
		AND refobjid OPERATOR(pg_catalog.=) pg_catalog.pg_my_temp_schema()) END`
	for name := range strings.FieldsSeq(namedSettings + " " + keyedSettings) {
		sql += ", pg_catalog.current_setting('" + name + "', true)"
	}
	return sql + ", CURRENT_USER, SESSION_USER"
}()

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
	for message := range wire.Split(response) {
		if message.Type() != wire.DataRow {
			continue
		}
		if row := message.Fields().Values(nil, nil); len(row) > namedColumns {
			identity := sha256.Sum256(message)
			env = newEnvironment(lease, row, string(identity[:]))
			// A reload can change the default in the middle of a transaction.
			m.touched = m.touched || !bytes.Equal(row[columnIsolation].Data, row[columnDefaultIsolation].Data)
		} else if len(row) == 1 {
			survivors[string(row[0].Data)] = true
		}
	}
	maps.DeleteFunc(m.statements, func(name string, _ *prepared) bool { return !survivors[name] })
	if known != nil && *known == *env {
		env = known
	}
	m.environment, m.wantsProbe = env, false
	return env
}

func newEnvironment(lease *lookaside.Lease, row []canon.Value, identity string) *environment {
	column := func(i int) string { return string(row[i].Data) }
	env := &environment{
		epoch: lease.Position.Epoch, identity: identity, schemas: column(columnSchemas),
		opaque:               column(columnDatabase) != lease.Database || column(columnTemporary) != "f" || column(columnEncoding) != "UTF8",
		elsewhere:            column(columnDatabase) != lease.Database,
		snapshotPerStatement: column(columnIsolation) == "read committed",
	}
	for _, setting := range []string{column(columnIdleInTransaction), column(columnIdle)} {
		// A number of days is cut to as many hours, which errs on the safe side.
		timeout, _ := time.ParseDuration(strings.NewReplacer("min", "m", "d", "h").Replace(setting))
		if timeout > 0 && (env.patience == 0 || timeout/10 < env.patience) {
			env.patience = timeout / 10
		}
	}
	return env
}
