package home

import (
	"errors"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/cloakroom/cloakroom/internal/seal"
	"github.com/cloakroom/cloakroom/internal/sql/analysis"
	"github.com/cloakroom/cloakroom/internal/sql/canon"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
	"github.com/cloakroom/cloakroom/internal/sql/scratchpg"
)

// The trap writes to the server's log if a lookup runs it.
const tablesSQL = `
DROP SCHEMA IF EXISTS s, twin CASCADE; CREATE SCHEMA s; CREATE SCHEMA twin;
CREATE TABLE s.t (a text, b text); INSERT INTO s.t VALUES ('old', 'b');
CREATE TABLE s.other (a text, b text); INSERT INTO s.other VALUES ('other', 'b');
CREATE OR REPLACE FUNCTION public.trap() RETURNS bool IMMUTABLE LANGUAGE plpgsql AS $$
BEGIN
	IF current_setting('application_name') = 'cloakroom' THEN
		RAISE WARNING 'sprung as %', current_user;
	END IF;
	RETURN true;
END $$;
CREATE DOMAIN s.checked AS text CHECK (public.trap());
CREATE VIEW twin.t AS SELECT 'twin' a, 'b' b WHERE public.trap()`

const swapSchemasSQL = "ALTER SCHEMA s RENAME TO x; ALTER SCHEMA twin RENAME TO s; ALTER SCHEMA x RENAME TO twin;"

// scene is a table, its owner's connection, and a snapshot.
type scene struct {
	t     *testing.T
	owner *pgx.Conn
	past  *past
	// lookup finds the value of a in the row where b is 'b'.
	lookup lookup
}

func newScene(t *testing.T) *scene {
	t.Helper()
	if _, err := scratchpg.Program("postgres"); err != nil && os.Getenv("CI") == "" {
		t.Skipf("%v; run scripts/install-test-deps", err)
	}
	server, err := scratchpg.New()
	must(t, err)
	t.Cleanup(func() { must(t, server.Remove()) })
	must(t, server.Start(t.Context(), "fsync=off", "autovacuum=off"))
	conn, err := pgx.Connect(t.Context(), server.URL(server.Address, "postgres"))
	must(t, err)
	s := &scene{t: t, owner: conn, past: &past{database: conn.Config()}}
	t.Cleanup(func() {
		s.past.close()
		hangUp(conn)
		log, err := server.Log()
		must(t, err)
		if _, sprung, found := strings.Cut(log, "WARNING:  sprung"); found {
			t.Errorf("a lookup ran the owner's code%.200s", sprung)
		}
	})
	return s
}

func (s *scene) do(sql string) {
	s.t.Helper()
	_, err := s.owner.Exec(s.t.Context(), sql)
	must(s.t, err)
}

// begin makes the tables anew, changes them as it is told, and takes a snapshot.
func (s *scene) begin(change string) {
	s.t.Helper()
	s.past.release(s.t.Context())
	s.do(tablesSQL)
	source, probes := plan.Source{Name: "s.t"}, equalTo(plan.Column{Name: "b", Family: canon.Text})
	must(s.t, s.owner.QueryRow(s.t.Context(), `SELECT 's.t'::regclass::oid`).Scan(&source.OID))
	s.lookup = lookup{
		source: source, probes: probes, columns: []string{"a"}, keys: []string{"b"},
		sql: "SELECT found FROM (VALUES (1)) k(i), LATERAL " + matching(source, probes, "ARRAY[t.a, current_user::text] found", 1) + " r",
	}
	s.do(change)
	s.patiently("a snapshot", func() error {
		if _, held := s.past.hold(s.t.Context(), newEpoch(seal.NewKey(), nil)); !held {
			return errNoTime
		}
		return nil
	})
}

// patiently repeats a step that a busy machine may let time out.
func (s *scene) patiently(what string, step func() error) {
	s.t.Helper()
	deadline := time.Now().Add(time.Minute)
	for err := step(); err != nil; err = step() {
		if time.Now().After(deadline) {
			s.t.Fatalf("%s: %v", what, err)
		}
		time.Sleep(10 * time.Millisecond)
	}
}

func (s *scene) look() ([][]*string, error) {
	return s.past.look(s.t.Context(), analysis.NewInspector(s.owner), s.lookup)
}

// inspected takes a lookup up to the moment before its query.
func (s *scene) inspected() (table analysis.Definition) {
	s.t.Helper()
	s.patiently("an inspection", func() error {
		s.begin("")
		version, err := s.past.lock(s.t.Context(), s.lookup.source)
		if err == nil {
			table, err = s.lookup.inspect(s.t.Context(), analysis.NewInspector(s.owner), version)
		}
		return err
	})
	return table
}

func TestALookupSeesThePastAndLeavesNothingBehind(t *testing.T) {
	s := newScene(t)
	var found [][]*string
	s.patiently("a lookup", func() (err error) {
		s.begin("ALTER TABLE s.t ADD CHECK (public.trap()); ALTER DATABASE postgres SET constraint_exclusion = on")
		s.do("UPDATE s.t SET a = 'new'")
		found, err = s.look()
		return err
	})
	if got, want := *found[0][0]+" as "+*found[0][1], "old as pg_read_all_data"; got != want {
		t.Errorf("after an update the lookup found %q, want %q", got, want)
	}
	const leftSQL = `SELECT concat_ws(' ', current_user, pg_my_temp_schema(), (SELECT count(*) FROM pg_prepared_statements),
		(SELECT count(*) FROM pg_locks WHERE relation = 's.t'::regclass))`
	var left string
	must(t, s.past.conn.QueryRow(t.Context(), leftSQL).Scan(&left))
	if want := "postgres 0 0 0"; left != want {
		t.Errorf("the role, temporary schema, named statements and locks after a lookup are %q, want %q", left, want)
	}
}

func TestALookupRefusesATableThatHasChanged(t *testing.T) {
	s := newScene(t)
	for _, test := range []struct {
		// The changes come before and after the snapshot.
		before, after string
		want          error
	}{
		{"", "TRUNCATE s.t", errChanged},
		{"", "ALTER TABLE s.t ALTER a TYPE int USING 1", errChanged},
		{"", "ALTER TABLE s.t RENAME TO x; ALTER TABLE s.other RENAME TO t", errChanged},
		{"", "ALTER TABLE s.t RENAME a TO x; ALTER TABLE s.t RENAME b TO a; ALTER TABLE s.t RENAME x TO b", errChanged},
		{"", swapSchemasSQL + swapSchemasSQL, errChanged},
		{swapSchemasSQL, "", errChanged},
		{"ALTER TABLE s.t ALTER b TYPE s.checked", "", errChanged},
		{"ALTER TABLE s.t DROP a", "", errChanged},
		{"", "CREATE INDEX ON s.t ((a::s.checked))", errUnsafe},
		{"", "CREATE STATISTICS s.late ON (a::s.checked || b) FROM s.t", errUnsafe},
		{"", "ALTER TABLE s.t ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON s.t USING (public.trap())", errUnsafe},
		{"", `CREATE OPERATOR s.=== (FUNCTION = texteq, LEFTARG = text, RIGHTARG = text);
			ALTER OPERATOR s.=== (text, text) OWNER TO pg_monitor; CREATE INDEX ON s.t (a) WHERE a OPERATOR(s.===) b`, errUnsafe},
		{"", `CREATE FUNCTION s.hash(text) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT public.trap()::int';
			CREATE OPERATOR CLASS s.own FOR TYPE text USING hash AS OPERATOR 1 =, FUNCTION 1 s.hash(text);
			CREATE INDEX ON s.t USING hash (b s.own)`, errUnsafe},
	} {
		var got error
		s.patiently(test.before+test.after, func() error {
			s.begin(test.before)
			s.do(test.after)
			_, got = s.look()
			if errors.Is(got, errChanged) || errors.Is(got, errUnsafe) {
				return nil
			}
			return got
		})
		if !errors.Is(got, test.want) {
			t.Errorf("after %s%s: the lookup's error is %v, want %v", test.before, test.after, got, test.want)
		}
	}
}

func TestNoCodeGetsInBetweenAnInspectionAndItsQuery(t *testing.T) {
	s := newScene(t)
	table := s.inspected()
	s.do("SET lock_timeout = '20ms'")
	for _, change := range []string{
		"CREATE INDEX ON s.t ((a::s.checked))", "CREATE INDEX CONCURRENTLY ON s.t ((a::s.checked))",
		"CREATE STATISTICS s.late ON (a::s.checked || b) FROM s.t", "ALTER TABLE s.t ALTER b TYPE s.checked",
	} {
		_, err := s.owner.Exec(t.Context(), change)
		if err == nil || reasonOf(err) != "SQLSTATE 55P03" {
			t.Errorf("%s during a lookup: got the error %v, want it to wait for the lock", change, err)
		}
	}
	s.do("UPDATE s.t SET a = 'a writer does not wait'; RESET lock_timeout")

	s.do(swapSchemasSQL)
	// A session learns of a rename when it takes a lock, which it may do at any time.
	_, err := s.past.conn.Exec(t.Context(), "TABLE pg_catalog.pg_am")
	must(t, err)
	if found, err := s.past.query(t.Context(), s.lookup, table); err == nil {
		t.Errorf("after the table's name had passed to a view, the query found %q, want an error", *found[0][0])
	}
}

func TestATableThatIsLockedIsLeftAloneForAMoment(t *testing.T) {
	s := newScene(t)
	s.patiently("a lookup that does not ask for the lock", func() error {
		s.begin("")
		s.do("BEGIN; ANALYZE s.t")
		defer s.do("COMMIT")
		if _, err := s.look(); err == nil {
			t.Fatal("a lookup got past ANALYZE's lock, want an error")
		}
		if _, err := s.look(); !errors.Is(err, errBusy) {
			return err
		}
		return nil
	})
}
