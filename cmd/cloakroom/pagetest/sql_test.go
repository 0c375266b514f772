//go:build linux

package pagetest

import (
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
	"github.com/cloakroom/cloakroom/internal/sql/scratchpg"
)

const (
	hostileTable = `"` + hostile + "\u202e" + `"`
	schema       = `CREATE TABLE staff (id int PRIMARY KEY, name text, salary int); CREATE TABLE ` + hostileTable + ` (id int PRIMARY KEY)`
)

var queries = []string{
	`SELECT id FROM staff WHERE name = 'secret' AND salary > 7654321 /* secret */`,
	`SELECT salary + 7654321 FROM staff WHERE id <> 7654321 -- secret`,
	`SELECT id FROM ` + hostileTable + ` WHERE id = 7654321`,
	`SELECT random() AS ` + strings.Repeat("wide", 60),
	// This runs, but is no template: the grammar takes no parameter behind a type's name.
	`SELECT id AS secret FROM staff WHERE name = text 'a'`,
}

// mistaken has a string in the wrong quotes. It fails, so home never hears of it.
const mistaken = `SELECT id FROM staff WHERE name = "secret"`

func testSQL(t *testing.T, b *browser) {
	postgres, err := scratchpg.Program("postgres")
	if err != nil {
		postgres = "postgres"
	}
	cachetest.Require(t, postgres)
	server, err := scratchpg.New()
	must(t, err)
	t.Cleanup(func() { must(t, server.Remove()) })
	must(t, server.Start(t.Context(), "fsync=off", "autovacuum=off", "shared_buffers=16MB"))
	url, state := server.URL(server.Address, "postgres"), filepath.Join(t.TempDir(), "state")
	must(t, connect(t, url).Exec(t.Context(), schema).Close())
	run(t, 0, "sql", "setup", "--database", url, "--state", state)

	// role returns the address of the page.
	role := func(args ...string) (web string) {
		web = cachetest.FreeAddr(t)
		start(t, slices.Concat([]string{"sql"}, args, []string{"--http", web})...)
		awaitListener(t, web)
		return web
	}
	traffic := func(address string) func() {
		conn := connect(t, server.URL(address, "postgres"))
		return func() {
			for _, query := range queries {
				must(t, conn.Exec(t.Context(), query).Close())
			}
			if conn.Exec(t.Context(), mistaken).Close() == nil {
				t.Fatal("PostgreSQL took a name for a string")
			}
		}
	}
	policy, nats := cachetest.WriteFile(t, "staff.salary buckets 100"), cachetest.FreeAddr(t)
	allInOne, apart := cachetest.FreeAddr(t), cachetest.FreeAddr(t)
	serve := role("serve", "--database", url, "--state", state, "--listen", allInOne, "--policy", policy)
	home := role("home", "--database", url, "--state", state, "--listen", nats)
	edge := role("edge", "--nats", "nats://"+nats)
	gateway := role("gateway", "--database", "postgres://"+server.Address, "--state", state, "--nats", "nats://"+nats, "--listen", apart)
	pages := map[string]*tab{"serve": b.open(t, serve), "home": b.open(t, home), "edge": b.open(t, edge), "gateway": b.open(t, gateway)}
	rebound := b.open(t, strings.Replace(serve, "127.0.0.1", reboundName, 1))

	live := []string{"Healthy", `Hit ratio [1-9]\S*% [1-9]\S*% overall`, `Cacheable statements [1-9]\d*/s`, `Trusted memory [1-9]\S* MiB`}
	listed := []string{
		regexp.QuoteMeta(`FROM "` + hostile + `\u202e" WHERE id = $1 Hit ratio `), regexp.QuoteMeta(hostile) + `\S*\.id \(prefixes\): which parameters`,
		`SELECT salary \+ \? FROM staff WHERE id <> \?`, "Not cached: it calls random", `WHERE \? = \? \$1 Not cached: PostgreSQL does not take it`,
	}
	toOne, toThree := traffic(allInOne), traffic(apart)
	both := func() { toOne(); toThree() }
	pages["serve"].awaitWhile(both, append(append(listed, live...), "Integrity alarms 0", "Sealed results [1-9]", `staff.salary \(buckets\).*bucket of 100`)...)
	pages["home"].awaitWhile(both, append(listed, live...)...)
	pages["gateway"].awaitWhile(both, append(live, "Integrity alarms 0", "Home's page lists the templates")...)
	pages["edge"].awaitWhile(both, "Sealed results [1-9]", "knows no templates")
	rebound.await("only on the server's own host")

	for name, page := range pages {
		page.await("Cloakroom sql " + name)
		page.inspect("sql-" + name)
		page.lacks("secret", "7654321", "<img", "<script", "\u202e", server.Password)
	}
	pages["edge"].lacks("staff", "Trusted memory", "Integrity alarms")
	rebound.lacks("staff")

	// What the page says of a template must not outlast the policy, or the schema.
	must(t, os.WriteFile(policy, []byte("staff.salary nothing"), 0o600))
	pages["serve"].await(`staff.salary \(nothing\): no tag`)
	must(t, connect(t, url).Exec(t.Context(), "ALTER TABLE staff ENABLE ROW LEVEL SECURITY").Close())
	pages["home"].await("Not cached: staff has row-level security")

	server.Crash()
	pages["home"].await("Unhealthy", "The health check fails: ")
}

func connect(t *testing.T, url string) *pgconn.PgConn {
	t.Helper()
	conn, err := pgconn.Connect(t.Context(), url)
	must(t, err)
	t.Cleanup(func() { conn.Conn().Close() })
	return conn
}

func awaitListener(t *testing.T, address string) {
	t.Helper()
	cachetest.Eventually(t, address+" listens", func() bool {
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
}
