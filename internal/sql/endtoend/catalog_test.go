package endtoend

import (
	"testing"

	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
)

// In these tests the catalogs or the configuration change under a live session.

func TestAPreparedStatementWhoseTableIsShadowed(t *testing.T) {
	f := newFixture(t, itemsSchema+"CREATE SCHEMA front")
	old, fresh := f.connect(), f.connect()
	read := func(c client) string {
		result := c.ExecPrepared(t.Context(), "read", nil, nil, nil).Read()
		return render(result.Rows, result.Err)
	}
	start := func(c client) {
		c.do("SET search_path = front, public")
		_, err := c.Prepare(t.Context(), "read", firstName, nil)
		must(t, err)
	}
	start(old)
	f.untilHit("the first table", func() { read(old) })
	fresh.do("CREATE TABLE front.items (id int PRIMARY KEY, name text); INSERT INTO front.items VALUES (1, 'front')")
	f.untilHit("the old statement", func() { read(old) })
	start(fresh)
	f.untilHit("the new statement", func() {
		if got := read(fresh); got != "front" {
			t.Fatalf("got %q", got)
		}
	})
}

func TestAnOpenTransactionDoesNotFillPastARevoke(t *testing.T) {
	f := newFixture(t, itemsSchema)
	role := f.name + "_reader"
	f.direct.do("CREATE ROLE " + role + "; GRANT SELECT ON items TO " + role)
	open, other, admin := f.connect(), f.connect(), f.connect()
	open.do("SET ROLE " + role)
	other.do("SET ROLE " + role)
	f.warm(open, firstName, "one")
	open.do("BEGIN")
	for _, change := range []string{"COMMENT ON SCHEMA public IS 'a'", "COMMENT ON SCHEMA public IS 'b'", "REVOKE SELECT ON items FROM " + role} {
		admin.do(change)
		// With the plan known, the transaction still counts as one that has not written.
		f.warm(admin, firstName, "one")
		open.ask(firstName)
	}
	other.want(firstName, "error 42501")
}

func TestDropOwnedRevokes(t *testing.T) {
	f := newFixture(t, itemsSchema)
	role := f.name + "_reader"
	f.direct.do("CREATE ROLE " + role + "; GRANT SELECT ON items TO " + role)
	c := f.connect()
	c.do("SET ROLE " + role)
	f.warm(c, firstName, "one")
	f.connect().do("DROP OWNED BY " + role)
	c.want(firstName, "error 42501")
}

func TestTheDefaultIsolationChangesDuringATransaction(t *testing.T) {
	f := newDatabase(t, ownServer(t), itemsSchema).cached()
	c, writer := f.connect(), f.connect()
	f.warm(c, firstName, "one")
	c.do("BEGIN")
	epochs := f.home.Epochs()
	f.direct.do("ALTER SYSTEM SET default_transaction_isolation = 'repeatable read'")
	f.direct.do("SELECT pg_reload_conf()")
	eventually(t, "the reload", func() bool { return f.home.Epochs() > epochs })
	f.cache.Fence(lookaside.Dirty)
	writer.do("SET default_transaction_isolation = 'read committed'")
	f.warm(writer, firstName, "one")
	c.want(firstName, "one")
	c.do("COMMIT")

	c.do("BEGIN")
	c.want(firstName, "one")
	writer.do("UPDATE items SET name = 'later'")
	f.warm(writer, firstName, "later")
	c.want(firstName, "one")
}
