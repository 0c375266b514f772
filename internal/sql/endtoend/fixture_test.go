package endtoend

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/cloakroom/cloakroom/internal/seal"
	"github.com/cloakroom/cloakroom/internal/sql/edge"
	"github.com/cloakroom/cloakroom/internal/sql/gateway"
	"github.com/cloakroom/cloakroom/internal/sql/home"
	"github.com/cloakroom/cloakroom/internal/sql/install"
	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
	"github.com/cloakroom/cloakroom/internal/sql/scratchpg"
)

const itemsSchema = `CREATE TABLE items (id int PRIMARY KEY, kind int, name text);
	INSERT INTO items VALUES (1, 10, 'one'), (2, 10, 'two'), (3, 20, 'three');`

var databases atomic.Int64

// database is a new database that has been set up.
type database struct {
	t      testing.TB
	server *scratchpg.Server
	name   string
	config *pgx.ConnConfig
	direct client
}

func newDatabase(t testing.TB, server *scratchpg.Server, schema string) *database {
	t.Helper()
	d := &database{t: t, server: server, name: fmt.Sprintf("test%d", databases.Add(1))}
	admin := connect(t, server.URL(server.Address, "postgres"))
	admin.do("CREATE DATABASE " + d.name)
	must(t, admin.Close(t.Context()))
	var err error
	d.config, err = pgx.ParseConfig(d.url(server.Address))
	must(t, err)
	d.direct = connect(t, d.url(server.Address))
	d.direct.do(schema)
	d.direct.do(install.SetupSQL())
	return d
}

func (d *database) url(address string) string { return d.server.URL(address, d.name) }

// background runs a task until the test ends.
func background(t testing.TB, task func(context.Context)) {
	var running sync.WaitGroup
	running.Go(func() { task(t.Context()) })
	t.Cleanup(running.Wait)
}

// fixture is the three roles in this process, where the race detector sees them.
type fixture struct {
	*database
	key     seal.Key
	home    *home.Home
	edge    *edge.Edge
	cache   *lookaside.Cache
	address string
}

func newFixture(t testing.TB, schema string) *fixture {
	t.Helper()
	return newDatabase(t, sharedServer(t), schema).cached()
}

func (d *database) cached() *fixture { return d.cachedWith(plan.Opportunistic) }

func (d *database) cachedWith(strategy plan.Strategy) *fixture {
	f := &fixture{database: d, key: seal.NewKey(), edge: edge.New(16 << 20)}
	f.home = home.New(d.config, f.key, f.edge.Apply)
	f.home.Clues = strategy
	background(d.t, f.home.Run)
	eventually(d.t, "home follows", func() bool { return f.home.Health() == nil })
	return f.withGateway(f.home, f.edge, lookaside.Options{MaxAge: time.Hour}, nil)
}

// withGateway returns the fixture as seen through one more gateway.
func (f *fixture) withGateway(h lookaside.Home, e lookaside.Edge, options lookaside.Options, adjust func(*gateway.Gateway)) *fixture {
	other := *f
	other.cache = lookaside.New(f.key, h, e, options)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(f.t, err)
	other.address = listener.Addr().String()
	g := &gateway.Gateway{Database: &f.config.Config, Cache: other.cache}
	if adjust != nil {
		adjust(g)
	}
	background(f.t, other.cache.Run)
	background(f.t, func(ctx context.Context) { _ = g.Serve(ctx, listener) })
	eventually(f.t, "the gateway has a lease", func() bool { return other.cache.Health() == nil })
	return &other
}

func (f *fixture) connect() client { return connect(f.t, f.url(f.address)) }

func (f *fixture) hits(during func()) uint64 {
	before := f.cache.Counters.Hits.Load()
	during()
	return f.cache.Counters.Hits.Load() - before
}

// untilHit repeats something until the cache has served it.
func (f *fixture) untilHit(what string, do func()) {
	f.t.Helper()
	eventually(f.t, "a hit for "+what, func() bool { return f.hits(do) > 0 })
}

// warm checks a query's answer until it comes from the cache.
func (f *fixture) warm(c client, sql, want string) {
	f.t.Helper()
	f.untilHit(sql, func() { f.t.Helper(); c.want(sql, want) })
}

// kept reports whether a warm query's result outlives a write.
func (f *fixture) kept(c client, sql, write string) bool {
	f.t.Helper()
	f.warm(c, sql, f.direct.ask(sql))
	c.do(write)
	for { // a busy machine may let the lease lapse, which says nothing
		misses := f.cache.Counters.Misses.Load()
		if hit := f.hits(func() { f.t.Helper(); c.want(sql, f.direct.ask(sql)) }) > 0; hit || f.cache.Counters.Misses.Load() > misses {
			return hit
		}
		eventually(f.t, "a lease", func() bool { return f.cache.Health() == nil })
	}
}

// neverCached repeats a query for long enough that home has given its verdict.
func (f *fixture) neverCached(c client, sql string) {
	f.t.Helper()
	before := f.cache.Counters.Misses.Load() + f.cache.Counters.Hits.Load()
	for range 12 {
		c.do(sql)
		time.Sleep(5 * time.Millisecond)
	}
	if f.cache.Counters.Misses.Load()+f.cache.Counters.Hits.Load() != before {
		f.t.Errorf("it used the cache: %s", sql)
	}
}

type client struct {
	*pgconn.PgConn
	t testing.TB
}

func connect(t testing.TB, url string) client {
	t.Helper()
	conn, err := pgconn.Connect(t.Context(), url)
	must(t, err)
	t.Cleanup(func() { _ = conn.Conn().Close() })
	return client{conn, t}
}

func render(rows [][][]byte, err error) string {
	if failure, ok := errors.AsType[*pgconn.PgError](err); ok {
		return "error " + failure.Code
	} else if err != nil {
		return "error " + err.Error()
	}
	var lines []string
	for _, row := range rows {
		var values []string
		for _, value := range row {
			values = append(values, string(value))
		}
		lines = append(lines, strings.Join(values, ","))
	}
	return strings.Join(lines, " ")
}

// ask returns the last result as "a,b c,d", or "error SQLSTATE".
func (c client) ask(sql string) string {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	results, err := c.Exec(ctx, sql).ReadAll()
	if len(results) == 0 {
		return render(nil, err)
	}
	return render(results[len(results)-1].Rows, err)
}

func (c client) askWith(sql string, parameters ...string) string {
	var values [][]byte
	for _, parameter := range parameters {
		values = append(values, []byte(parameter))
	}
	result := c.ExecParams(c.t.Context(), sql, values, nil, nil, nil).Read()
	return render(result.Rows, result.Err)
}

func (c client) do(sql string) {
	c.t.Helper()
	if got := c.ask(sql); strings.HasPrefix(got, "error ") {
		c.t.Fatalf("%s: %s", sql, got)
	}
}

func (c client) want(sql, want string) {
	c.t.Helper()
	if got := c.ask(sql); got != want {
		c.t.Fatalf("%s: got %q, want %q", sql, got, want)
	}
}
