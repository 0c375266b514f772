package endtoend

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

// Item i is sold by user i / 10, in category i % 2, and ends on day i.
const auctionSchema = `
	CREATE TABLE users (id int PRIMARY KEY, region int, karma int DEFAULT 0);
	CREATE TABLE items (id int PRIMARY KEY, seller int REFERENCES users, category int, ends bigint, price int DEFAULT 0, note text);
	ALTER TABLE items ALTER note SET STORAGE EXTERNAL;
	CREATE INDEX ON items (seller); CREATE INDEX ON items (category, ends);
	INSERT INTO users SELECT i, i % 3 FROM generate_series(0, 9) i;
	INSERT INTO items SELECT i, i / 10, i % 2, i, 0, repeat('x', 9000) FROM generate_series(0, 99) i;`

const auctionJoin = "SELECT i.id FROM items i, users u WHERE seller = u.id AND category = 0 AND ends >= 15 AND region = 1 ORDER BY 1"

// settled warms a query, and lets home take a snapshot that serves its watches.
func (f *fixture) settled(c client, sql string) {
	f.t.Helper()
	f.warm(c, sql, f.direct.ask(sql))
	f.cache.Fence(lookaside.Dirty)
}

func TestDatabaseCluesDropOnlyWhatChanged(t *testing.T) {
	f := newDatabase(t, sharedServer(t), auctionSchema).cachedWith(plan.DatabaseClues)
	c := f.connect()
	const (
		page   = "SELECT price FROM items WHERE category = 1 ORDER BY ends LIMIT 3 OFFSET 3"
		keyed  = "SELECT id, price FROM items WHERE category = 0 AND ends >= 50 ORDER BY ends LIMIT 2 OFFSET 2"
		ranged = "SELECT ends FROM items WHERE category = 1 AND ends > 80 ORDER BY ends LIMIT 2 OFFSET 1"
		short  = "SELECT ends FROM items WHERE category = 1 AND ends > 96 ORDER BY ends LIMIT 9"
		nested = "SELECT (SELECT sum(price) FROM items WHERE seller = u.id) FROM users u WHERE region = 2 ORDER BY id"
		outer  = "SELECT u.id, i.id FROM users u LEFT JOIN items i ON seller = u.id AND category = 7 WHERE region = 2 ORDER BY 1, 2"
	)
	for _, test := range []struct {
		read, write string
		kept        bool
	}{
		// Category I: joins.
		{auctionJoin, "UPDATE items SET ends = 16 WHERE id = 2", true},
		{auctionJoin, "UPDATE items SET ends = 14 WHERE id = 10", true},
		{auctionJoin, "UPDATE items SET ends = 15 WHERE id = 10", false},
		{auctionJoin, "UPDATE items SET ends = 99 WHERE id = 10", true},
		{auctionJoin, "UPDATE items SET seller = 3 WHERE id = 20", true},
		{auctionJoin, "UPDATE items SET seller = 4 WHERE id = 20", false},
		{auctionJoin, "UPDATE users SET karma = 1 WHERE id = 1", true},
		{auctionJoin, "UPDATE users SET region = 1 WHERE id = 3", false},
		{auctionJoin, "INSERT INTO users VALUES (10, 1)", true},
		{auctionJoin, "UPDATE users SET region = 0 WHERE id = 10", true},
		{nested, "UPDATE items SET price = 1 WHERE id = 60", true},
		{nested, "UPDATE items SET price = 1 WHERE id = 80", false},
		{outer, "INSERT INTO items VALUES (100, 6, 7)", true},
		{outer, "INSERT INTO items VALUES (101, 5, 7)", false},
		// Category II: pages.
		{page, "UPDATE items SET ends = 12 WHERE id = 41", true},
		{page, "DELETE FROM items WHERE id = 41", true},
		{page, "DELETE FROM items WHERE id = 4", true},
		{page, "UPDATE items SET price = 2 WHERE id = 11", false},
		{page, "DELETE FROM items WHERE id = 1", false},
		{keyed, "UPDATE items SET price = 3 WHERE id IN (52, 58)", true},
		{keyed, "UPDATE items SET price = 3 WHERE id = 56", false},
		{keyed, "DELETE FROM items WHERE id = 52", false},
		{ranged, "INSERT INTO items VALUES (102, 0, 1, 86)", true},
		{ranged, "INSERT INTO items VALUES (103, 0, 1, 84)", false},
		{short, "INSERT INTO items VALUES (104, 0, 1, 200)", false},
		// Category III: the result does not keep the key.
		{"SELECT sum(price) FROM items WHERE seller = 7", "DELETE FROM items WHERE id = 69", true},
		{"SELECT sum(price) FROM items WHERE seller = 7", "UPDATE items SET ends = 0 WHERE id = 70", true},
		{"SELECT sum(price) FROM items WHERE seller = 7", "UPDATE items SET seller = 6 WHERE id = 70", false},
		{"SELECT length(note) FROM items WHERE id = 71", "UPDATE items SET price = 4 WHERE id = 71", true},
		{"SELECT length(note) FROM items WHERE id = 71", "UPDATE items SET note = note || 'x' WHERE id = 71", false},
		// Lists.
		{"SELECT count(*) FROM items WHERE ends IN (90, 91)", "DELETE FROM items WHERE id = 92", true},
		{"SELECT count(*) FROM items WHERE ends IN (90, 91)", "DELETE FROM items WHERE id = 91", false},
		{"SELECT count(*) FROM items WHERE id = ANY ('{93,94}')", "DELETE FROM items WHERE id = 95", true},
		{"SELECT count(*) FROM items WHERE id = ANY ('{93,94}')", "DELETE FROM items WHERE id = 94", false},
	} {
		f.settled(c, test.read)
		failed := f.home.FailedLookups() + f.cache.Counters.Unconfirmed.Load()
		kept := f.kept(c, test.read, test.write)
		if slow := f.home.FailedLookups()+f.cache.Counters.Unconfirmed.Load() > failed; kept != test.kept && (kept || !slow) {
			t.Errorf("%s, then %s: kept is %v", test.read, test.write, kept)
		}
	}
	if f.home.FailedLookups() > f.home.Lookups()/2 {
		t.Errorf("%d of %d lookups failed", f.home.FailedLookups(), f.home.Lookups())
	}
}

func TestAPlanSaysWhetherItsCluesAreExact(t *testing.T) {
	f := newFixture(t, auctionSchema)
	for sql, want := range map[string]bool{
		"SELECT i.id FROM items i JOIN users u ON seller = u.id WHERE category = $1 AND ends >= $2 AND region = $3": true,
		"SELECT price FROM items WHERE category = $1 ORDER BY ends LIMIT $2 OFFSET $3":                              true,
		"SELECT sum(price) FROM items WHERE seller = ANY ($1)":                                                      true,
		"SELECT id FROM items WHERE category = $1 AND note LIKE $2":                                                 false,
		"SELECT id FROM items WHERE category = $1 ORDER BY note LIMIT $2":                                           false,
		"SELECT * FROM (SELECT id FROM items WHERE category = $1) i":                                                true,
		"SELECT id FROM items WHERE category = $1 UNION SELECT id FROM users WHERE region = $2":                     true,
		"SELECT id FROM (SELECT * FROM items) i WHERE category = $1":                                                false,
		"WITH i AS (SELECT id FROM items) SELECT id FROM i ORDER BY id LIMIT $1":                                    false,
		"SELECT id FROM items UNION SELECT id FROM users ORDER BY 1 LIMIT $1":                                       false,
		"SELECT count(*) FROM items GROUP BY seller HAVING seller = $1":                                             false,
		"SELECT i.id FROM items i JOIN users u ON seller = karma WHERE region = $1":                                 false,
	} {
		var p *plan.Plan
		eventually(t, "a plan", func() bool {
			barrier, _ := f.home.Barrier(t.Context())
			p, _ = f.home.Plan(t.Context(), plan.Template{Version: plan.Version, Epoch: barrier.Position.Epoch, SQL: sql, Schemas: "{public}"})
			return p != nil
		})
		if p.Refusal != "" || p.Exact != want {
			t.Errorf("%s: exact is %v %s", sql, p.Exact, p.Refusal)
		}
	}
}

// The steps of each case follow a round at once, so they nearly always share the next.
func TestBothSidesOfAJoinChangeWithinARound(t *testing.T) {
	f := newDatabase(t, sharedServer(t), auctionSchema).cachedWith(plan.DatabaseClues)
	c := f.connect()
	const count = "SELECT count(*) FROM items i, users u WHERE seller = u.id AND category = %d AND region = %[1]d"
	for i, steps := range [][]string{
		// Neither the old snapshot nor the new one joins the two new versions.
		{"read", "UPDATE users SET region = $ WHERE id = 1; UPDATE items SET category = $ WHERE id = 10"},
		{"UPDATE users SET region = $ WHERE id = 2", "UPDATE items SET category = $ WHERE id = 20", "read", "UPDATE users SET region = 0 WHERE id = 2", "UPDATE items SET category = 0 WHERE id = 20"},
		// Only the old snapshot has the two rows that leave.
		{"UPDATE users SET region = $ WHERE id = 3; UPDATE items SET category = $ WHERE id = 30", "round", "read", "DELETE FROM items WHERE seller = 3; DELETE FROM users WHERE id = 3"},
		{"INSERT INTO users VALUES (50, $); INSERT INTO items VALUES (500, 50, $)", "read", "DELETE FROM items WHERE id = 500; DELETE FROM users WHERE id = 50"},
	} {
		f.settled(c, fmt.Sprintf(count, 0))
		read := fmt.Sprintf(count, 10+i)
		for _, step := range steps {
			switch step {
			case "read":
				c.do(read)
			case "round":
				f.cache.Fence(lookaside.Dirty)
			default:
				f.direct.do(strings.ReplaceAll(step, "$", fmt.Sprint(10+i)))
			}
		}
		f.cache.Fence(lookaside.Dirty)
		c.want(read, f.direct.ask(read))
	}
}

func TestARowThatLeavesIsNotCountedBeforeAnother(t *testing.T) {
	f := newDatabase(t, sharedServer(t), auctionSchema).cachedWith(plan.DatabaseClues)
	c := f.connect()
	const first = "SELECT id FROM items WHERE category = 1 ORDER BY ends LIMIT 1"
	f.settled(c, "SELECT id FROM items WHERE category = 0 ORDER BY ends LIMIT 1")
	f.direct.do("DELETE FROM items WHERE id = 1")
	c.want(first, "3")
	c.do("INSERT INTO items VALUES (100, 0, 1, 2)")
	c.want(first, "100")
}

func TestALookupThatFailsDropsMore(t *testing.T) {
	f := newDatabase(t, sharedServer(t), auctionSchema).cachedWith(plan.DatabaseClues)
	c, locker := f.connect(), connect(t, f.url(f.server.Address))
	f.settled(c, auctionJoin)
	locker.do("BEGIN; LOCK TABLE users")
	c.do("UPDATE items SET ends = 99 WHERE id = 10")
	locker.do("ROLLBACK")
	c.want(auctionJoin, f.direct.ask(auctionJoin))
	if f.home.FailedLookups() == 0 {
		t.Error("the lookup went past a lock")
	}

	f.settled(c, auctionJoin)
	f.direct.do(loseSnapshots)
	c.do("DELETE FROM items WHERE id = 10")
	c.want(auctionJoin, f.direct.ask(auctionJoin))

	// A user with more items than a lookup may fetch.
	c.do("INSERT INTO items SELECT i, 0, 5, 0 FROM generate_series(1000, 1300) i; INSERT INTO items VALUES (2000, 0, 0, 99)")
	eventually(t, "lookups are back", func() bool {
		before := f.home.Lookups()
		c.do("UPDATE users SET karma = karma + 1")
		return f.home.Lookups() > before
	})
	f.settled(c, auctionJoin)
	c.do("UPDATE users SET region = 1 WHERE id = 0")
	c.want(auctionJoin, f.direct.ask(auctionJoin))
}

func TestStrategiesDifferInWhatTheyKeep(t *testing.T) {
	const sum = "SELECT sum(price) FROM items WHERE seller = 7"
	for strategy, want := range map[plan.Strategy][2]bool{plan.NoClues: {false, false}, plan.ParameterClues: {true, false}} {
		f := newDatabase(t, sharedServer(t), auctionSchema).cachedWith(strategy)
		c := f.connect()
		got := [2]bool{f.kept(c, sum, "INSERT INTO items VALUES (100, 1)"), f.kept(c, sum, "DELETE FROM items WHERE id = 1")}
		if got != want || f.home.Lookups() > 0 {
			t.Errorf("%s: kept %v with %d lookups", strategy, got, f.home.Lookups())
		}
		if f.kept(c, "SELECT id FROM items WHERE category = 0 ORDER BY ends LIMIT 1 OFFSET 1", "DELETE FROM items WHERE id = 0") {
			t.Errorf("%s: a page outlived a row before it", strategy)
		}
	}
}

func TestOpportunisticFollowsTheReaders(t *testing.T) {
	f := newFixture(t, auctionSchema)
	c := f.connect()
	const sum = "SELECT sum(price) FROM items WHERE seller = 7"
	looksUp := func(write string) bool {
		before := f.home.Lookups()
		c.do(write)
		return f.home.Lookups() > before
	}
	// Looking up a row that a result names anyway saves nothing.
	f.settled(c, "SELECT id, karma FROM users WHERE region = 1 ORDER BY id")
	eventually(t, "lookups stop", func() bool { return !looksUp("UPDATE users SET karma = karma + 1") })

	f.settled(c, sum)
	eventually(t, "lookups stop for lack of readers", func() bool { return !looksUp("UPDATE items SET price = price + 1") })
	c.want(sum, f.direct.ask(sum))
	eventually(t, "they are back for good", func() bool {
		for range 200 {
			c.do(sum)
		}
		for range 4 {
			if !looksUp("UPDATE items SET price = price + 1 WHERE id < 10") {
				return false
			}
		}
		return true
	})
	c.do("UPDATE items SET seller = 0 WHERE id = 70")
	c.want(sum, f.direct.ask(sum))
}

// releasedGateway asks for plans as a gateway of the first version does.
type releasedGateway struct {
	lookaside.Home
	plans chan *plan.Plan
}

func (r releasedGateway) Plan(ctx context.Context, template plan.Template) (*plan.Plan, error) {
	template.Version = 0
	p, err := r.Home.Plan(ctx, template)
	if err == nil {
		r.plans <- p
	}
	return p, err
}

func TestAGatewayOfTheFirstVersionGetsNoPlan(t *testing.T) {
	f := newFixture(t, itemsSchema)
	old := releasedGateway{f.home, make(chan *plan.Plan, 16)}
	c := f.withGateway(old, f.edge, lookaside.Options{MaxAge: time.Hour}, nil).connect()
	eventually(t, "a plan", func() bool { c.do("SELECT name FROM items WHERE id = 1"); return len(old.plans) > 0 })
	if p := <-old.plans; p.Refusal == "" || !p.ReadOnly {
		t.Errorf("got %+v", p)
	}
}

func TestAResultTooLongToNameItsRowsSeesAnUpdateInPlace(t *testing.T) {
	f := newDatabase(t, sharedServer(t), auctionSchema+"INSERT INTO items SELECT i, 0, 5, i, 0 FROM generate_series(1000, 2500) i").cachedWith(plan.DatabaseClues)
	c := f.connect()
	const long = "SELECT id, price FROM items WHERE category = 5 AND ends > 0 ORDER BY id"
	f.settled(c, long)
	if f.kept(c, long, "UPDATE items SET price = 1 WHERE id = 2000") {
		t.Error("it was kept")
	}
}
