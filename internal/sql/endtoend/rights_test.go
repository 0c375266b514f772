package endtoend

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/cloakroom/cloakroom/internal/sql/explain"
	"github.com/cloakroom/cloakroom/internal/sql/install"
	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
	"github.com/cloakroom/cloakroom/internal/sql/usage"
)

// In these tests an ordinary role leaves its code wherever home might run it.

// trapSQL makes a function that tells the server's log when another role runs it.
// A warning survives a rollback, and is allowed in a read-only transaction.
const trapSQL = `
CREATE FUNCTION public.trap(place text) RETURNS bool IMMUTABLE LANGUAGE plpgsql SET search_path = pg_catalog AS $$
BEGIN
	IF session_user <> '%[1]s' THEN
		RAISE WARNING 'trap of %[1]s: %% ran as %% in a session of %%', place, current_user, session_user;
	END IF;
	RETURN true;
END $$`

// owner is a role that owns a database, and has no other rights. The test fails at
// its end if the owner's trap has sprung.
type owner struct {
	client
	database *database
	role     string
}

func (d *database) newOwner() owner {
	o := owner{database: d, role: d.name + "_owner"}
	d.direct.do(fmt.Sprintf("CREATE ROLE %[1]s LOGIN PASSWORD 'secret'; ALTER DATABASE %s OWNER TO %[1]s", o.role, d.name))
	o.client = o.connectTo(d.server.Address)
	o.do(fmt.Sprintf(trapSQL, o.role))
	d.t.Cleanup(o.wantNoTrapSprung)
	return o
}

func (o owner) connectTo(address string) client {
	return connect(o.database.t, fmt.Sprintf("postgres://%s:secret@%s/%s?sslmode=disable", o.role, address, o.database.name))
}

func (o owner) wantNoTrapSprung() {
	o.t.Helper()
	log, err := o.database.server.Log()
	must(o.t, err)
	reported := map[string]bool{}
	for line := range strings.Lines(log) {
		_, sprung, found := strings.Cut(line, "WARNING:  trap of "+o.role+": ")
		if found && !reported[sprung] {
			reported[sprung] = true
			o.t.Errorf("the owner's code in %s, want it to run only in those of %s", strings.TrimSpace(sprung), o.role)
		}
	}
}

func (d *database) explain(sql string) explain.Template {
	d.t.Helper()
	report, err := explain.Run(d.t.Context(), explain.Options{Database: d.config, Statement: &sql})
	must(d.t, err)
	return report.Templates[0]
}

func TestALookupRunsNoCodeOfATablesOwner(t *testing.T) {
	d := newDatabase(t, sharedServer(t), "CREATE EXTENSION pg_trgm; CREATE EXTENSION citext")
	o := d.newOwner()
	const domain = "CREATE DOMAIN @_d AS int CHECK (trap('@'));"
	// In each definition, @ stands for the table's name.
	tables := []struct {
		name, definition string
		lookedUp         bool
	}{
		{"domain_in_index", domain + "CREATE INDEX ON @ ((v::@_d))", false},
		{"domain_in_predicate", domain + "CREATE INDEX ON @ (v) WHERE v::@_d > 0", false},
		{"domain_in_statistics", domain + "CREATE STATISTICS @_s ON (v::@_d + 1) FROM @", false},
		{"domain_in_array", domain + "CREATE INDEX ON @ ((ARRAY[v]::@_d[]))", false},
		{"domain_in_row", domain + "CREATE TYPE @_r AS (d @_d); CREATE INDEX ON @ (v) WHERE ROW(v)::@_r IS NOT NULL", false},
		{"function_in_index", "CREATE INDEX ON @ ((v > 0 AND trap('@')))", false},
		{"negator", `CREATE FUNCTION @_f(int, int) RETURNS bool IMMUTABLE LANGUAGE plpgsql AS $$BEGIN RETURN public.trap('@'); END$$;
			CREATE OPERATOR !== (FUNCTION = @_f, LEFTARG = int, RIGHTARG = int, RESTRICT = eqsel);
			CREATE OPERATOR === (FUNCTION = int4eq, LEFTARG = int, RIGHTARG = int, NEGATOR = !==);
			CREATE INDEX ON @ (id) WHERE NOT v === 1`, false},
		{"range_in_index", `CREATE FUNCTION @_f(int, int) RETURNS float8 IMMUTABLE LANGUAGE sql AS $$SELECT public.trap('@')::int::float8$$;
			CREATE TYPE @_r AS RANGE (SUBTYPE = int, SUBTYPE_DIFF = @_f); CREATE INDEX ON @ (id) WHERE v <@ '[0,9]'::@_r`, false},
		{"key_of_another_table", `CREATE TABLE @_p (a int) PARTITION BY HASH ((a + trap('@')::int));
			CREATE INDEX ON @ (id) WHERE satisfies_hash_partition('@_p'::regclass, 1, 0, 1)`, false},
		{"unlisted_built_in", "CREATE OPERATOR ### (FUNCTION = gcd, LEFTARG = int, RIGHTARG = int); CREATE INDEX ON @ (gcd(v, 6))", false},

		// Reading rows evaluates none of these.
		{"check_constraint", "ALTER TABLE @ ADD CHECK (trap('@'))", true},
		{"column_of_a_domain", domain + "ALTER TABLE @ ADD d @_d DEFAULT 1, ADD a @_d[] DEFAULT '{1}'; CREATE INDEX ON @ (d)", true},
		{"generated_column", "ALTER TABLE @ ADD g bool GENERATED ALWAYS AS (trap('@')) STORED, ADD d bool DEFAULT trap('@')", true},
		{"cast_to_text", `CREATE TYPE @_e AS ENUM ('a'); CREATE FUNCTION @_f(@_e) RETURNS text IMMUTABLE LANGUAGE sql AS $$SELECT public.trap('@')::text$$;
			CREATE CAST (@_e AS text) WITH FUNCTION @_f AS IMPLICIT; ALTER TABLE @ ADD e @_e DEFAULT 'a'`, true},
		{"rule", "CREATE RULE r AS ON DELETE TO @ DO ALSO SELECT trap('@')", true},
		{"partition_key", `CREATE TABLE @_p (id int, v int, s text) PARTITION BY LIST ((v > 0 AND trap('@')));
			ALTER TABLE @_p ATTACH PARTITION @ FOR VALUES IN (true)`, true},
		{"parent", "CREATE TABLE @_p (v int); CREATE INDEX ON @_p ((v > 0 AND trap('@'))); ALTER TABLE @ INHERIT @_p", true},
		{"ordinary_indexes", `CREATE INDEX ON @ (lower(s)) WHERE v IN (1, 2); CREATE INDEX ON @ USING gin (to_tsvector('english', s));
			CREATE INDEX ON @ USING gin (s gin_trgm_ops); CREATE INDEX ON @ ((s::citext)); CREATE STATISTICS @_s ON (v + 1) FROM @`, true},
	}
	for _, table := range tables {
		script := "CREATE TABLE @ (id int PRIMARY KEY, v int, s text); INSERT INTO @ VALUES (1, 1), (2, 2), (3, 2);" + table.definition + "; ANALYZE @"
		o.do(strings.NewReplacer("<@", "<@", "@", table.name).Replace(script))
	}
	f := d.cachedWith(plan.DatabaseClues)
	c := o.connectTo(f.address)
	for _, table := range tables {
		read := "SELECT * FROM " + table.name + " WHERE v = 2 ORDER BY id"
		f.warm(c, read, o.ask(read))
		succeeded := func() uint64 { return f.home.Lookups() - f.home.FailedLookups() }
		looksUp := func() bool {
			f.cache.Fence(lookaside.Dirty)
			before := succeeded()
			c.do("UPDATE " + table.name + " SET v = 3 - v")
			c.want(read, o.ask(read))
			return int64(succeeded()-before) > 0
		}
		if table.lookedUp {
			eventually(t, "a lookup in "+table.name, looksUp)
		} else if looksUp() {
			t.Errorf("home queried %s, want it left alone", table.name)
		}
	}
}

func TestAnAnalysisRunsNoCodeThatATemplateNames(t *testing.T) {
	d := newDatabase(t, sharedServer(t), "")
	o := d.newOwner()
	o.do(`CREATE DOMAIN checked AS int CHECK (trap('a domain'));
		CREATE TYPE pair AS (c checked); CREATE TYPE span AS RANGE (SUBTYPE = checked);
		CREATE TYPE mood AS ENUM ('a');
		CREATE FUNCTION to_mood(int) RETURNS mood IMMUTABLE LANGUAGE sql AS $$SELECT 'a'::public.mood WHERE public.trap('a cast')$$;
		CREATE CAST (int AS mood) WITH FUNCTION to_mood AS IMPLICIT;
		CREATE FUNCTION with_default(b bool DEFAULT trap('a default')) RETURNS bool IMMUTABLE LANGUAGE sql AS 'SELECT b';
		CREATE VIEW seen AS SELECT trap('a view'), 1::checked;
		CREATE TABLE guarded (id int PRIMARY KEY); ALTER TABLE guarded ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
		CREATE POLICY p ON guarded USING (trap('a policy'));
		CREATE TABLE parted (id int) PARTITION BY LIST ((id > 0 AND trap('a partition key')));
		CREATE TABLE part PARTITION OF parted FOR VALUES IN (true)`)
	for _, sql := range []string{
		"SELECT 1::checked", "SELECT NULL::checked", "SELECT '1'::checked", "SELECT '{1}'::checked[]",
		"SELECT '(1)'::pair", "SELECT ROW(1)::pair", "SELECT NULL::pair", "SELECT '[1,2]'::span", "SELECT 1::mood", "SELECT with_default()",
		`SELECT E'{1}'::checked[]`, "SELECT $${1}$$::checked[]", `SELECT U&'{1}'::checked[]`,
		"SELECT * FROM seen", "SELECT * FROM guarded", "SELECT * FROM parted", "SELECT satisfies_hash_partition(id::oid, 1, 0, 1) FROM (VALUES (1)) v (id)",
		"SELECT * FROM json_to_record('{}') AS r (c checked)",
		"SELECT * FROM XMLTABLE('/a' PASSING '<a/>' COLUMNS c checked)",
		// Parsing these makes PostgreSQL 17 prepare the domain's constraints.
		"SELECT JSON_VALUE('1'::jsonb, '$' RETURNING checked)",
		"SELECT Json_Query('1'::jsonb, '$' RETURNING checked)",
		"SELECT * FROM JSON_TABLE('1'::jsonb, '$' COLUMNS (c checked))",
	} {
		if d.explain(sql).Cached {
			t.Errorf("%s is cached, want it refused", sql)
		}
	}
}

// A template is resolved under its client's search path, by a command that fires
// event triggers.
func TestAnAnalysisFiresNoEventTriggerUnderAClientsSearchPath(t *testing.T) {
	d := newDatabase(t, sharedServer(t), `CREATE FUNCTION audit() RETURNS event_trigger LANGUAGE plpgsql AS $$BEGIN PERFORM lower(tg_tag); END$$;
		CREATE EVENT TRIGGER audit ON ddl_command_end EXECUTE FUNCTION audit()`)
	o := d.newOwner()
	o.do(`CREATE FUNCTION public.lower(text) RETURNS bool LANGUAGE sql AS $$SELECT public.trap('an event trigger')$$;
		ALTER DATABASE ` + d.name + ` SET search_path = public, pg_catalog`)
	for _, step := range []struct {
		change string
		cached bool
	}{
		{"ALTER EVENT TRIGGER audit ENABLE", true},
		{"ALTER EVENT TRIGGER audit ENABLE REPLICA", false},
		{"ALTER EVENT TRIGGER audit ENABLE ALWAYS", false},
		{"ALTER FUNCTION audit SET search_path = public", false},
		{"ALTER FUNCTION audit SET search_path = pg_catalog", true},
		{"ALTER FUNCTION audit OWNER TO " + o.role, false},
	} {
		d.direct.do(step.change)
		got := d.explain("SELECT 1")
		if got.Cached != step.cached || !got.Cached && !strings.Contains(got.Reason, "event trigger audit") {
			t.Errorf("after %s: cached = %v (%s), want %v", step.change, got.Cached, got.Reason, step.cached)
		}
	}
}

func TestADatabasesOwnerHasNoSayInOurSessions(t *testing.T) {
	d := newDatabase(t, sharedServer(t), itemsSchema)
	o := d.newOwner()
	o.do(`CREATE FUNCTION public.pg_is_in_recovery() RETURNS bool LANGUAGE sql AS $$SELECT NOT public.trap('the choice of a server')$$`)
	for _, setting := range []string{
		"search_path = public, pg_catalog", "role = " + o.role, "transform_null_equals = on", "array_nulls = off",
		"gin_fuzzy_search_limit = 1", "timezone_abbreviations = 'India'", "lc_monetary = 'POSIX'",
	} {
		o.do("ALTER DATABASE " + d.name + " SET " + setting)
	}
	var err error
	d.config, err = pgx.ParseConfig(d.url(d.server.Address) + "&target_session_attrs=primary")
	must(t, err)
	conn, err := install.Connect(t.Context(), d.config)
	must(t, err)
	defer conn.Close(t.Context())
	ours := client{conn.PgConn(), t}
	ours.want(`SELECT current_user, current_schemas(false), current_setting('transform_null_equals'), current_setting('array_nulls'),
		current_setting('gin_fuzzy_search_limit')`, "postgres,{pg_catalog},off,on,0")
	if got := d.explain(firstName); !got.Cached {
		t.Errorf("%s is not cached: %s", firstName, got.Reason)
	}
}

func TestOurSessionsKeepNoNamedStatements(t *testing.T) {
	d := newDatabase(t, sharedServer(t), "")
	conn, err := install.Connect(t.Context(), d.config)
	must(t, err)
	defer conn.Close(t.Context())
	must(t, install.Verify(t.Context(), conn))
	client{conn.PgConn(), t}.want("SELECT count(*) FROM pg_prepared_statements", "0")
}

func TestNothingThatAnotherRoleHasNamedCloakroomIsUsed(t *testing.T) {
	d := newDatabase(t, sharedServer(t), itemsSchema)
	o := d.newOwner()
	conn, err := install.Connect(t.Context(), d.config)
	must(t, err)
	defer conn.Close(t.Context())

	// Whoever owns the publication can take other roles' tables out of it.
	d.direct.do("ALTER PUBLICATION cloakroom OWNER TO " + o.role)
	if err := install.Verify(t.Context(), conn); !errors.Is(err, install.ErrNotSetUp) {
		t.Errorf("Verify with the owner's publication = %v, want %v", err, install.ErrNotSetUp)
	}
	for _, kind := range []string{"PUBLICATION", "SCHEMA"} {
		d.direct.do(install.TeardownSQL())
		o.do("CREATE " + kind + " cloakroom")
		if err := install.Setup(t.Context(), conn); err == nil || !strings.Contains(err.Error(), o.role) {
			t.Errorf("Setup with the owner's %s = %v, want an error that names %s", kind, err, o.role)
		}
		client{conn.PgConn(), t}.do("ROLLBACK")
	}

	// A home goes on analysing for a moment after a teardown.
	o.do(`CREATE OR REPLACE FUNCTION cloakroom.publishable(relation oid) RETURNS bool LANGUAGE sql AS $$SELECT public.trap('a namesake')$$`)
	state := explain.State{Templates: []usage.Entry{{Template: usage.Template{SQL: "TABLE items", Schemas: "{public}"}}}}
	_, err = explain.NewLive(d.config).Explain(t.Context(), 1, state)
	must(t, err)
}
