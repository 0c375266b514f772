package endtoend

import (
	"bytes"
	"net"
	"strconv"
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/gateway"
	"github.com/cloakroom/cloakroom/internal/sql/install"
	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/probe"
)

// An insert into orders runs the SQL that it is given, unseen by the gateway.
const ordersSchema = itemsSchema + `CREATE TABLE orders (sql text);
	CREATE FUNCTION obey() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN EXECUTE NEW.sql; RETURN NEW; END $$;
	CREATE TRIGGER obey AFTER INSERT ON orders FOR EACH ROW EXECUTE FUNCTION obey();`

func order(sql string) string { return "INSERT INTO orders VALUES ($o$" + sql + "$o$)" }

func (l *link) count(text string) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return bytes.Count(l.traffic, []byte(text))
}

func TestAfterAWriteADigestStandsInForTheProbe(t *testing.T) {
	f := newFixture(t, ordersSchema)
	upstream := newLink(t, f.server.Address)
	f = f.withGateway(f.home, f.edge, lookaside.Options{MaxAge: time.Hour}, func(g *gateway.Gateway) {
		_, port, _ := net.SplitHostPort(upstream.address)
		number, err := strconv.ParseUint(port, 10, 16)
		must(t, err)
		g.Database = g.Database.Copy()
		g.Database.Port, g.Database.Fallbacks = uint16(number), nil
	})
	c := f.connect()
	probesAfterAWrite := func(opening string) (full, short int) {
		f.warm(c, firstName, "one")
		full, short = upstream.count(probe.EnvironmentSQL), upstream.count(probe.DigestSQL)
		c.do(order("SELECT"))
		c.do(opening)
		f.warm(c, firstName, "one")
		return upstream.count(probe.EnvironmentSQL) - full, upstream.count(probe.DigestSQL) - short
	}
	for _, opening := range []string{"", "BEGIN"} {
		if full, short := probesAfterAWrite(opening); full != 0 || short == 0 {
			t.Errorf("after %q: %d full probes and %d digests", opening, full, short)
		}
	}
	c.do("COMMIT")

	// An earlier setup made no such function.
	c.do("DROP FUNCTION cloakroom.session_digest()")
	if full, short := probesAfterAWrite(""); full == 0 || short != 0 {
		t.Errorf("without the function: %d full probes and %d digests", full, short)
	}
}

func TestTheDigestShowsWhatATriggerDidToTheSession(t *testing.T) {
	f := newFixture(t, ordersSchema+`CREATE SCHEMA other; CREATE TABLE other.items AS SELECT 1 id, 'other' name;
		CREATE TABLE blobs (id int PRIMARY KEY, data bytea); INSERT INTO blobs VALUES (1, 'a')`)
	for _, test := range []struct{ change, query, before, after string }{
		{"SET search_path = other", firstName, "one", "other"},
		{"SET ROLE pg_monitor", firstName, "one", "error 42501"},
		{"CREATE TEMP TABLE items AS SELECT 1 id, 'temp' name", firstName, "one", "temp"},
		{"SET bytea_output = escape", "SELECT data FROM blobs WHERE id = 1", `\x61`, "a"},
	} {
		c := f.connect()
		f.warm(c, test.query, test.before)
		c.do(order(test.change))
		c.want(test.query, test.after)
	}
}

func TestTheDigestVouchesForNoStatementThatWasReplaced(t *testing.T) {
	f := newFixture(t, ordersSchema)
	for _, probedSinceParse := range []bool{false, true} {
		c := f.connect()
		f.warm(c, firstName, "one")
		_, err := c.Prepare(t.Context(), "s", firstName, nil)
		must(t, err)
		run := func() string {
			result := c.ExecPrepared(t.Context(), "s", nil, nil, nil).Read()
			return render(result.Rows, result.Err)
		}
		if probedSinceParse {
			c.do(order("SELECT"))
		}
		f.untilHit("the statement", func() { run() })
		c.do(order("DEALLOCATE s; PREPARE s AS SELECT name FROM items WHERE id = 2"))
		if got := run(); got != "two" {
			t.Errorf("got %q", got)
		}
	}
}

// Once the schema is gone, any role that may create one could put its own function there.
func TestNoGatewayStillProbesWhenTeardownFreesTheFunctionsName(t *testing.T) {
	f := newFixture(t, itemsSchema)
	f.warm(f.connect(), firstName, "one")
	f.direct.do(install.TeardownSQL())
	if lease := f.cache.Lease(); lease != nil {
		t.Errorf("after the teardown the gateway holds the lease %+v, want none", lease.Position)
	}
}
