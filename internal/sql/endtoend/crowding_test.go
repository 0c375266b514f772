package endtoend

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	pg "github.com/jackc/pgx/v5/pgproto3"

	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

// askedHome counts the requests for plans of templates that hold a word.
type askedHome struct {
	lookaside.Home
	word  string
	asked atomic.Int64
}

func (h *askedHome) Plan(ctx context.Context, template plan.Template) (*plan.Plan, error) {
	if strings.Contains(template.SQL, h.word) {
		h.asked.Add(1)
	}
	return h.Home.Plan(ctx, template)
}

const secretsSchema = itemsSchema + `CREATE TABLE secrets (id int PRIMARY KEY); GRANT SELECT ON items TO PUBLIC`

func TestAReadThatPostgreSQLRefusesNeverReachesHome(t *testing.T) {
	f := newFixture(t, secretsSchema)
	h := &askedHome{Home: f.home, word: "secrets"}
	f = f.withGateway(h, f.edge, lookaside.Options{MaxAge: time.Hour}, nil)
	w := f.twins(t, f.login("visitor"))
	const read = "SELECT id FROM secrets"
	for _, messages := range []script{
		query(read), synced(run(read)), prepare("s", read), named("s"),
		synced(script{&pg.Describe{ObjectType: 'S', Name: "s"}}),
		// Another statement succeeds between its Parse and the Sync.
		synced(script{&pg.Parse{Name: "t", Query: read}}, run(firstName)),
	} {
		f.untilHit(firstName, func() { w.same(query(firstName)) })
		w.same(messages)
	}
	f.untilHit("a later template", func() { w.same(query("SELECT kind FROM items")) })
	if asked := h.asked.Load(); asked > 0 {
		t.Errorf("home was asked for %d plans of a read that never succeeded, want 0", asked)
	}
	f.direct.want("SELECT tablename FROM pg_publication_tables", "items")
}

func TestATableThatAReadOnlyNamesIsNotPublishedForARoleWithoutRights(t *testing.T) {
	f := newFixture(t, secretsSchema+"; CREATE TABLE hidden (id int PRIMARY KEY); CREATE VIEW window_on_hidden AS TABLE hidden; GRANT SELECT ON window_on_hidden TO PUBLIC")
	role := f.login("visitor")
	f.direct.do(`CREATE TABLE staff (id int PRIMARY KEY, pay int); GRANT SELECT (id) ON staff TO PUBLIC;
		CREATE VIEW own_view AS TABLE secrets; CREATE VIEW own_pay AS SELECT pay FROM staff;
		ALTER VIEW own_view OWNER TO ` + role + "; ALTER VIEW own_pay OWNER TO " + role)
	visitor := f.as(role)
	for _, sql := range []string{
		"WITH unused AS (TABLE secrets) SELECT 1", "WITH unused AS (TABLE own_view) SELECT 1",
		"SELECT 1 WHERE false AND 1 = (SELECT max(id) FROM secrets)",
		"WITH unused AS (SELECT id FROM staff WHERE pay = 5000) SELECT 1", "WITH unused AS (TABLE own_pay) SELECT 1",
	} {
		f.neverCached(visitor, sql)
	}
	// A view lends its owner's rights.
	f.warm(visitor, "SELECT count(*) FROM window_on_hidden", "0")
	f.direct.want("SELECT tablename FROM pg_publication_tables", "hidden")
	f.warm(visitor, "SELECT count(id) FROM staff", "0")

	// Nor does the role get to use another's plan, whose misses would tell it of the table's values.
	const pruned = "SELECT 1 WHERE false AND EXISTS (SELECT FROM staff WHERE pay = 5000)"
	f.warm(f.connect(), pruned, "")
	f.neverCached(visitor, pruned)
}

func TestNoRoleUsesUpAnothersWatches(t *testing.T) {
	const columns, allowance = 9, 256
	f := newFixture(t, `CREATE TABLE wide (id int PRIMARY KEY, c0 int, c1 int, c2 int, c3 int, c4 int, c5 int, c6 int, c7 int, c8 int);
		INSERT INTO wide (id) VALUES (1); GRANT SELECT ON wide TO PUBLIC`)
	// Each set of columns needs a watch of its own.
	read := func(set int) string {
		sql := "SELECT id"
		for column := range columns {
			if set>>column&1 == 1 {
				sql += fmt.Sprint(", c", column)
			}
		}
		return sql + " FROM wide"
	}
	// A new role starts an epoch, which would free all watches.
	roles := []string{f.login("greedy"), f.login("modest")}
	f.cache.Fence(lookaside.Dirty)
	greedy, modest := f.as(roles[0]), f.as(roles[1])
	for set := range allowance {
		f.untilHit(read(set), func() { greedy.do(read(set)) })
	}
	f.neverCached(greedy, read(allowance))
	f.untilHit("the other role's read", func() { modest.do(read(allowance)) })
}
