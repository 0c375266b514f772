// Package probe has the SQL by which a gateway learns a session's environment. All
// of it runs under the client's search path, so it names everything in full.
package probe

import (
	"strings"

	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

// keyedSettings change how a cacheable query is parsed, or its values read or printed.
const keyedSettings = `search_path DateStyle IntervalStyle TimeZone timezone_abbreviations extra_float_digits bytea_output
	lc_monetary lc_numeric lc_time xmlbinary xmloption array_nulls backslash_quote standard_conforming_strings
	transform_null_equals quote_all_identifiers row_security gin_fuzzy_search_limit default_text_search_config
	client_min_messages restrict_nonsystem_relation_kind`

const namedSettings = `client_encoding transaction_isolation default_transaction_isolation
	idle_in_transaction_session_timeout idle_session_timeout`

// The columns of EnvironmentSQL, before those that only go into the cache key.
const (
	// ColumnNonce repeats the query's parameter. The gateway draws that at random for each
	// probe, so no row of the client's making can pass for the answer.
	ColumnNonce = iota
	// ColumnDigest has what DigestSQL would give, or null if that would fail.
	ColumnDigest
	ColumnDatabase
	ColumnSchemas
	ColumnTemporary
	ColumnEncoding
	ColumnIsolation
	ColumnDefaultIsolation
	ColumnIdleInTransaction
	ColumnIdle
	ColumnRole
	NamedColumns
)

const (
	function = "cloakroom.session_digest()"

	// SurvivorsSQL lists the prepared statements that SQL has not dropped or replaced.
	SurvivorsSQL = `SELECT name FROM pg_catalog.pg_prepared_statements WHERE NOT from_sql`
	// DigestSQL gives the nonce, and a hash of the answers to EnvironmentSQL and
	// SurvivorsSQL. It is a tenth of their size, which counts on a slow link to the server.
	DigestSQL = selectNonce + function

	selectNonce = "SELECT $1::pg_catalog.text, "

	digest = `pg_catalog.encode(pg_catalog.sha256(pg_catalog.record_send(ROW(e, ARRAY(` + SurvivorsSQL + ` ORDER BY 1)))), 'base64')`
)

// EnvironmentSQL gives one row.
var EnvironmentSQL = selectNonce + `CASE WHEN CASE WHEN pg_catalog.has_schema_privilege(pg_catalog.to_regnamespace('cloakroom'), 'usage')
	THEN pg_catalog.has_function_privilege(pg_catalog.to_regprocedure('` + function + `'), 'execute') END
	THEN ` + digest + ` END, e.* FROM ` + environment()

// SetupSQL installs what DigestSQL calls. Gateways do without it if it is missing. One
// that another version installed gives other digests, which only costs a full probe.
func SetupSQL() string {
	return `
-- Lets a gateway check cheaply that a session is as it was. It has the caller's rights.
CREATE OR REPLACE FUNCTION ` + function + ` RETURNS text LANGUAGE sql AS $$
SELECT ` + digest + ` FROM ` + environment() + `
$$;
ALTER FUNCTION ` + function + ` OWNER TO CURRENT_USER;
GRANT EXECUTE ON FUNCTION ` + function + ` TO PUBLIC;
GRANT USAGE ON SCHEMA cloakroom TO PUBLIC;
`
}

// TeardownSQL undoes SetupSQL.
const TeardownSQL = "DROP FUNCTION IF EXISTS " + function + ";\n"

func environment() string {
	sql := `(SELECT ` + plan.DatabaseSQL + `, pg_catalog.current_schemas(false),
	CASE WHEN pg_catalog.pg_my_temp_schema() OPERATOR(pg_catalog.=) '0' THEN false ELSE EXISTS (
		SELECT FROM pg_catalog.pg_depend WHERE refclassid OPERATOR(pg_catalog.=) '2615'
		AND refobjid OPERATOR(pg_catalog.=) pg_catalog.pg_my_temp_schema()) END`
	for name := range strings.FieldsSeq(namedSettings) {
		sql += ", pg_catalog.current_setting('" + name + "', true)"
	}
	keyed := strings.Join(strings.Fields(keyedSettings), ",")
	return sql + `, CURRENT_USER, SESSION_USER,
	ARRAY(SELECT pg_catalog.current_setting(n, true) FROM pg_catalog.unnest('{` + keyed + `}'::pg_catalog.text[]) n)) e`
}
