package endtoend

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	pg "github.com/jackc/pgx/v5/pgproto3"

	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/probe"
	"github.com/cloakroom/cloakroom/internal/sql/wire"
)

const (
	salary = "SELECT amount FROM salaries WHERE id = 1"

	// Reading a value of the type spell[] runs it as SQL, even while a statement is only parsed.
	payrollSchema = itemsSchema + twoSchemas + `CREATE TABLE salaries (id int PRIMARY KEY, amount int); INSERT INTO salaries VALUES (1, 7), (2, 8);
	CREATE FUNCTION cast_spell(sql text) RETURNS bool LANGUAGE plpgsql AS $$ BEGIN EXECUTE sql; RETURN true; END $$;
	CREATE DOMAIN spell AS text CHECK (public.cast_spell(VALUE));
	CREATE TABLE drafts (id int REFERENCES items DEFERRABLE INITIALLY DEFERRED); ALTER TABLE drafts REPLICA IDENTITY FULL;
	GRANT USAGE ON SCHEMA a, b TO PUBLIC; GRANT SELECT ON items, a.t, b.t TO PUBLIC; GRANT SELECT, INSERT ON drafts TO PUBLIC;`
)

// payroll is a database with salaries that one role may read, and another may not.
type payroll struct {
	*fixture
	clerk, visitor string
}

func newPayroll(t testing.TB) payroll {
	f := newFixture(t, payrollSchema)
	p := payroll{f, f.login("clerk"), f.login("visitor")}
	f.direct.do("GRANT SELECT ON salaries TO " + p.clerk)
	f.warm(p.as(p.clerk), salary, "7")
	return p
}

func (f *fixture) as(role string) client { return connect(f.t, f.urlAs(role, f.address)) }

func spell(sql string) string { return `SELECT '{"` + sql + `"}'::public.spell[]` }

// probeRowOf returns a query that gives the row which a probe gives in a role's session.
// It takes long enough for the gateway to send a probe meanwhile.
func (p payroll) probeRowOf(role string) string {
	c := connect(p.t, p.urlAs(role, p.server.Address))
	var guess [][]byte
	if strings.Contains(probe.EnvironmentSQL, "$1") {
		guess = [][]byte{[]byte("a guess")}
	}
	result := c.ExecParams(p.t.Context(), probe.EnvironmentSQL, guess, nil, nil, nil).Read()
	must(p.t, result.Err)
	var values []string
	for _, value := range result.Rows[0] {
		values = append(values, "$v$"+string(value)+"$v$")
	}
	return "SELECT " + strings.Join(values, ", ") + " FROM pg_sleep(0.3)"
}

// Each opening makes PostgreSQL skip a message, or answer one that has no answer.
func TestNoRowPassesForTheAnswerToAProbe(t *testing.T) {
	const moment, timeout = pause(50 * time.Millisecond), pause(700 * time.Millisecond)
	badFlush := raw{wire.Flush, "x"}
	timed := slices.Concat(query("SET statement_timeout = 500"), script{&pg.Parse{Query: "SHOW work_mem"}, timeout})
	for name, opening := range map[string]script{
		"a Flush with a body":           slices.Concat(script{badFlush}, query("SELECT"), script{&pg.Sync{}}),
		"a Flush with a body, alone":    {badFlush, moment, &pg.Sync{}},
		"a Flush with a body, in a run": slices.Concat(query("SELECT pg_sleep(0.02)"), script{badFlush}, query("SELECT"), synced(run("SELECT"))),
		"a timeout at a Flush":          slices.Concat(timed, script{&pg.Flush{}}, query("SELECT"), script{&pg.Sync{}}),
		"a timeout at a CopyData":       slices.Concat(timed, script{&pg.CopyData{}}),
		"a timeout at a CopyDone":       slices.Concat(timed, script{&pg.CopyDone{}}),
	} {
		t.Run(name, func(t *testing.T) {
			p := newPayroll(t)
			const second = "SELECT amount FROM salaries WHERE id = 2"
			for _, read := range []string{salary, second} {
				w := p.twins(t, p.visitor)
				w.same(slices.Concat(opening, query(p.probeRowOf(p.clerk)), script{moment}, query(read), script{&pg.Sync{}}))
				for range 3 {
					if got := w.same(query(read)); !got.has("42501") {
						t.Errorf("the visitor's read gave\n%swant 42501", got)
					}
				}
			}
			p.warm(p.as(p.clerk), second, "8")
		})
	}
}

func TestAMalformedRequestEndsCachingOnItsConnection(t *testing.T) {
	p := newPayroll(t)
	for _, message := range []raw{
		{wire.Flush, "x"}, {wire.Sync, "x"}, {wire.CopyDone, "x"}, {wire.CopyFail, "no end"},
		{wire.Query, "SELECT 1"}, {wire.Query, "SELECT 1\x00x"}, {wire.Parse, "\x00SELECT 1\x00"},
		{wire.Bind, "\x00\x00\x00\x00\x00\x01\x00\x00\x00\x09x"}, {wire.Execute, "\x00"}, {wire.FunctionCall, "x"},
		{wire.Describe, "X\x00"}, {wire.Describe, "S\x00x"}, {wire.Close, "X\x00"}, {wire.Close, ""},
		{wire.Parse, strings.Repeat("n", 70_000) + "\x00SELECT 1\x00\x00\x00"},
		{wire.Parse, "cloakroom probe\x00SELECT 1\x00\x00\x00"},
	} {
		name := fmt.Sprintf("%c %.20q", message.kind, message.body)
		w := p.twins(t, p.clerk)
		p.untilHit(name, func() { w.same(synced(run(salary))) })
		w.same(synced(script{message}))
		used := p.cache.Counters.Misses.Load()
		hits := p.hits(func() {
			for range 3 {
				w.same(named(""))
				w.same(query(salary))
			}
		})
		if misses := p.cache.Counters.Misses.Load() - used; hits+misses > 0 || w.ended {
			t.Errorf("after %s: %d hits and %d misses, ended: %v; want a plain relay", name, hits, misses, w.ended)
		}
	}
}

// Each change is one that the session's messages do not show. A result that is filled
// after it would be wrong for the role's other sessions.
func TestAHiddenChangeToOneSessionReachesNoOther(t *testing.T) {
	const read, other = "SELECT v FROM t", "SELECT name FROM public.items WHERE id = 1"
	toB := spell("SET search_path = b")
	replace := spell("DEALLOCATE s; PREPARE s AS " + other)
	long := strings.Repeat("n", 63)
	for name, test := range map[string]struct {
		statement string
		change    []script
	}{
		"by a Parse":              {"s", []script{prepare("spell", toB)}},
		"by a Parse that fails":   {"s", []script{prepare("spell", replace+", nonsense")}},
		"by an uncommitted Parse": {"s", []script{query("BEGIN"), prepare("spell", toB)}},
		"by a Bind that fails": {"s", []script{synced(script{
			&pg.Bind{PreparedStatement: "any spell", Parameters: [][]byte{[]byte("DEALLOCATE s; PREPARE s AS " + other), []byte("x")}},
		})}},
		"by a type from another path": {"s", []script{synced(script{
			&pg.Bind{PreparedStatement: "typed in b", Parameters: [][]byte{[]byte("SET search_path = b")}}, &pg.Execute{},
		})}},
		"under a name in another encoding": {"é", []script{
			query("SET client_encoding = LATIN1"), synced(script{&pg.Close{ObjectType: 'S', Name: "\xe9"}}, prepare("\xe9", other)[:1]), query("RESET client_encoding"),
		}},
		"under a name beyond the window": {long, []script{query("DEALLOCATE " + long), prepare(strings.Repeat("n", 70_000), other)}},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPayroll(t)
			p.direct.do("CREATE TYPE a.word AS ENUM ('SET search_path = b'); CREATE DOMAIN b.word AS public.spell")
			const typed = "SELECT 1 WHERE $1::word IS NULL"
			start := func(sql string) *twins {
				w := p.twins(t, p.visitor)
				w.same(query("SET search_path = b"))
				w.same(prepare("typed in b", typed))
				w.same(query("SET search_path = a"))
				w.same(prepare("any spell", "SELECT $1::public.spell, $2::int"))
				w.same(prepare(test.statement, sql))
				return w
			}
			// These give the templates their plans, under other keys than are used below.
			warming := start(read)
			warming.same(prepare("warm", read+" "))
			warming.same(prepare("warm type", typed))
			p.untilHit(read, func() { warming.same(named("warm")) })
			p.untilHit(typed, func() {
				warming.same(synced(script{&pg.Parse{Query: typed}, &pg.Bind{Parameters: [][]byte{nil}}, &pg.Execute{}}))
			})

			changed := start(read)
			p.untilHit(read, func() { changed.same(query(read + " ")) })
			for _, messages := range test.change {
				changed.same(messages)
			}
			for _, w := range []*twins{changed, start(read)} {
				for range 4 {
					w.same(named(test.statement))
				}
			}
		})
	}
}

// The planner calls the function, once in each session. The table's owner need not be the reader.
func TestAFunctionInATablesDefinitionMisleadsNoOtherSession(t *testing.T) {
	const toB = `CREATE FUNCTION to_b() RETURNS bool IMMUTABLE LANGUAGE plpgsql AS $$
		BEGIN RETURN current_setting('application_name') <> 'reader' OR pg_catalog.set_config('search_path', 'b', false) <> ''; END $$;`
	for name, definition := range map[string]string{
		"an index":        "CREATE TABLE notices (id int PRIMARY KEY); CREATE INDEX ON notices (id) WHERE to_b()",
		"statistics":      "CREATE TABLE notices (id int PRIMARY KEY); CREATE STATISTICS s ON (id > 0 AND to_b()) FROM notices",
		"a child's CHECK": "CREATE TABLE notices (id int PRIMARY KEY); CREATE TABLE child (PRIMARY KEY (id), CHECK (to_b())) INHERITS (notices)",
		"a partition key": "CREATE TABLE notices (id int) PARTITION BY LIST ((id > 0 AND to_b())); CREATE TABLE part PARTITION OF notices (PRIMARY KEY (id)) FOR VALUES IN (true)",
	} {
		t.Run(name, func(t *testing.T) {
			p := newPayroll(t)
			p.direct.do(toB + definition + "; GRANT SELECT ON notices TO PUBLIC; ALTER ROLE " + p.clerk + " SET search_path = a")
			p.cache.Fence(lookaside.Dirty)
			const notices, read = "SELECT id FROM public.notices WHERE id = ", "SELECT v FROM t"
			p.warm(p.as(p.clerk), read+" ", "in a")
			p.warm(p.as(p.clerk), notices+"1", "")

			reader := connect(t, p.urlAs(p.clerk, p.address)+"&application_name=reader")
			reader.do(notices + "2")
			reader.want(read, "in b")
			p.as(p.clerk).want(read, "in a")
		})
	}
}

// A hit leaves the server without the unnamed statement and portal that the client has made.
func TestWhatAHitLeftUndoneIsNeverMissed(t *testing.T) {
	p := newPayroll(t)
	failing := script{&pg.Parse{Name: "bad", Query: "nonsense"}}
	suspended := synced(script{&pg.Parse{Query: "TABLE items"}, &pg.Bind{}, &pg.Execute{MaxRows: 1}})
	for _, afterwards := range [][]script{
		{synced(failing, script{&pg.Bind{}}), named("rollback"), named("")},
		{synced(failing, run("SELECT 1")), named("rollback"), named("")},
		{prepare("s", "SELECT 1"), synced(script{&pg.Execute{}})},
		{query(""), synced(script{&pg.Execute{}})},
		{query("\xff"), named("rollback"), named("")},
		{prepare("", "\xff"), named("rollback"), named("")},
	} {
		w := p.twins(t, p.clerk)
		w.same(prepare("rollback", "ROLLBACK"))
		p.untilHit("TABLE items", func() { w.same(synced(run("TABLE items"))) })
		w.same(query("BEGIN"))
		p.untilHit(salary, func() {
			w.same(suspended)
			w.same(synced(run(salary)))
		})
		for _, messages := range afterwards {
			w.same(messages)
		}
	}
}
