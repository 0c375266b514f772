// Package install checks a database, and makes and removes what home needs in it:
// a publication, three event triggers, and a schema for their functions.
package install

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/cloakroom/cloakroom/internal/sql/probe"
)

var (
	//go:embed setup.sql
	setupBody string
	//go:embed teardown.sql
	teardownBody string
)

// PublishableSQL is true if the row c of pg_class is a table that can be published
// without harm. Home uses this text and not the function that Setup makes of it,
// because after a Teardown another role could make a function of that name.
const PublishableSQL = `c.relkind = 'r' AND c.relpersistence = 'p' AND CASE c.relreplident
        WHEN 'f' THEN NOT EXISTS (
            SELECT FROM pg_attribute a WHERE a.attrelid = c.oid AND a.attgenerated <> '' AND NOT a.attisdropped)
        WHEN 'd' THEN EXISTS (
            SELECT FROM pg_index i
            WHERE i.indrelid = c.oid AND i.indisprimary AND i.indimmediate AND i.indisvalid AND NOT EXISTS (
                SELECT FROM pg_attribute a
                WHERE a.attrelid = c.oid AND a.attnum = ANY (i.indkey) AND a.attgenerated <> ''))
        ELSE false END`

// SetupSQL is what Setup runs.
func SetupSQL() string {
	return transaction(strings.Replace(setupBody, "{{publishable}}", PublishableSQL, 1) + probe.SetupSQL())
}

// TeardownSQL is what Teardown runs.
func TeardownSQL() string {
	return transaction(teardownBody) + outlastLeasesSQL + transaction(probe.TeardownSQL+dropSchemaSQL)
}

const (
	outlastLeasesSQL = `
-- A gateway calls a function of the schema in its clients' sessions until its lease runs
-- out, within a second. No other role must be able to take that name before then.
DO $$ BEGIN PERFORM pg_catalog.pg_sleep(1.5); END $$;

`
	dropSchemaSQL = "DROP SCHEMA IF EXISTS cloakroom;\n"
)

func transaction(body string) string {
	return "BEGIN;\nSET LOCAL search_path = pg_catalog, pg_temp;\nSET LOCAL client_min_messages = warning;\n\n" + body + "\nCOMMIT;\n"
}

// IntactSQL is true while all that Setup made is in force.
const IntactSQL = `((SELECT count(*) = 3 FROM pg_event_trigger
		WHERE evtname IN ('cloakroom_start', 'cloakroom_drop', 'cloakroom_end') AND evtenabled = 'A')
	AND EXISTS (SELECT FROM pg_publication JOIN pg_roles r ON r.oid = pubowner WHERE pubname = 'cloakroom' AND rolsuper
		AND pubinsert AND pubupdate AND pubdelete AND pubtruncate AND NOT pubviaroot)
	AND current_setting('event_triggers', true) IS DISTINCT FROM 'off')`

// NoStandbySQL is true unless PostgreSQL would count home as a synchronous standby,
// and so take its word for commits that it does not keep.
const NoStandbySQL = `(current_setting('synchronous_standby_names') !~* '\*|\mcloakroom\M')`

// ErrNotSetUp means that Setup has not run, or that its work was undone.
var ErrNotSetUp = errors.New("the database is not set up for caching; run `cloakroom sql setup`")

var requirements = []struct{ condition, remedy string }{
	{`current_setting('server_version_num')::int >= 140000`, "upgrade to PostgreSQL 14 or later"},
	{`NOT pg_is_in_recovery()`, "connect to the primary, not a standby"},
	{`current_setting('is_superuser')::bool`, "connect as a superuser, as event triggers require"},
	{`current_setting('server_encoding') = 'UTF8'`, "use a database whose encoding is UTF8"},
	{`current_setting('wal_level') = 'logical'`, "run ALTER SYSTEM SET wal_level = logical; then restart PostgreSQL"},
	{
		`current_setting('max_replication_slots')::int > (SELECT count(*) FROM pg_replication_slots WHERE slot_name !~ '^cloakroom_')`,
		"raise max_replication_slots by one with ALTER SYSTEM; then restart PostgreSQL",
	},
	{
		`current_setting('max_wal_senders')::int > (SELECT count(*) FROM pg_stat_replication WHERE application_name <> 'cloakroom')`,
		"raise max_wal_senders by one with ALTER SYSTEM; then restart PostgreSQL",
	},
	{NoStandbySQL, "name the standbys in synchronous_standby_names, without * or cloakroom, or home would count as one"},
}

// Check lists all that must change before the server can be cached.
func Check(ctx context.Context, conn *pgx.Conn) error {
	var remedies []string
	for _, requirement := range requirements {
		var met bool
		if err := conn.QueryRow(ctx, "SELECT "+requirement.condition).Scan(&met); err != nil {
			return fmt.Errorf("cannot check the server: %w", err)
		}
		if !met {
			remedies = append(remedies, requirement.remedy)
		}
	}
	if len(remedies) > 0 {
		return fmt.Errorf("the server is not fit for caching:\n  - %s", strings.Join(remedies, "\n  - "))
	}
	return nil
}

// Verify is Check, and also that Setup has run.
func Verify(ctx context.Context, conn *pgx.Conn) error {
	if err := Check(ctx, conn); err != nil {
		return err
	}
	var intact bool
	if err := conn.QueryRow(ctx, "SELECT "+IntactSQL).Scan(&intact); err != nil || intact {
		return err
	}
	return ErrNotSetUp
}

// Setup may be run again at any time.
func Setup(ctx context.Context, conn *pgx.Conn) error {
	if err := Check(ctx, conn); err != nil {
		return err
	}
	_, err := conn.Exec(ctx, SetupSQL())
	return err
}

// Teardown undoes Setup. A home that still runs stops caching.
func Teardown(ctx context.Context, conn *pgx.Conn) error {
	_, err := conn.Exec(ctx, TeardownSQL())
	return err
}
