package endtoend

import (
	"context"
	"net"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/nats-io/nats-server/v2/server"

	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
)

func startNATS(t *testing.T, address string) *server.Server {
	host, port, _ := net.SplitHostPort(address)
	number, _ := strconv.Atoi(port)
	nats, err := server.NewServer(&server.Options{Host: host, Port: number, NoLog: true, NoSigs: true})
	must(t, err)
	nats.Start()
	t.Cleanup(nats.Shutdown)
	return nats
}

// load counts up through one gateway, and checks through the other that no read
// is older than the last acknowledged write.
type load struct {
	t                    *testing.T
	acknowledged, writes atomic.Int64
	// databaseDown excuses a failure. It is odd while PostgreSQL is down.
	databaseDown atomic.Int64
}

func (l *load) repeat(ctx context.Context, url, sql string, pause time.Duration, check func(floor, got int64)) {
	var c client
	for ; ctx.Err() == nil; time.Sleep(pause) {
		down, floor := l.databaseDown.Load(), l.acknowledged.Load()
		answer := "error: no connection"
		if c.PgConn == nil || c.IsClosed() {
			c.PgConn, _ = pgconn.Connect(context.Background(), url)
		}
		if c.PgConn != nil {
			answer = c.ask(sql)
		}
		if got, err := strconv.ParseInt(answer, 10, 64); err == nil {
			check(floor, got)
		} else if down%2 == 0 && l.databaseDown.Load() == down {
			l.t.Errorf("%s: %s", sql, answer)
			return
		}
	}
}

func TestOutages(t *testing.T) {
	t.Parallel()
	d := newDatabase(t, ownServer(t), itemsSchema)
	state, natsAddress := t.TempDir(), freeAddress(t)
	runProgram(t, binary(t), "sql", "setup", "--database", d.url(d.server.Address), "--state", state)
	nats := startNATS(t, natsAddress)
	trusted := []string{"--database", d.url(d.server.Address), "--state", state}
	links := map[string]*link{}
	start := func(name string, arguments ...string) *role {
		links[name] = newLink(t, natsAddress)
		return startRole(t, append(arguments, "--nats", "nats://"+links[name].address)...)
	}
	writerAddress, readerAddress := freeAddress(t), freeAddress(t)
	home, edge := start("home", append([]string{"home"}, trusted...)...), start("edge", "edge")
	writer := start("writer", append([]string{"gateway", "--listen", writerAddress}, trusted...)...)
	reader := start("reader", append([]string{"gateway", "--listen", readerAddress, "--audit", "5"}, trusted...)...)
	writer.awaitHealth()
	reader.awaitHealth()

	l := &load{t: t}
	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	running.Go(func() {
		l.repeat(ctx, d.url(writerAddress), "UPDATE items SET kind = kind + 1 WHERE id = 1 RETURNING kind", 30*time.Millisecond, func(_, got int64) {
			l.acknowledged.Store(got)
			l.writes.Add(1)
		})
	})
	for _, address := range []string{readerAddress, readerAddress, writerAddress} {
		running.Go(func() {
			l.repeat(ctx, d.url(address), "SELECT kind FROM items WHERE id = 1 AND name <> 'a secret'", time.Millisecond, func(floor, got int64) {
				if got < floor {
					t.Errorf("read %d after %d was acknowledged", got, floor)
				}
			})
		})
	}
	writesGoOn := func() {
		target := l.writes.Load() + 2
		eventually(t, "writes go on", func() bool { return l.writes.Load() >= target })
	}
	cachingResumes := func() {
		hits := reader.metric("hits_total")
		eventually(t, "caching resumes", func() bool { return reader.metric("hits_total") > hits+50 })
		writesGoOn()
	}
	type outage struct {
		name       string
		begin, end func()
	}
	outages := []outage{
		{"the edge is killed", edge.kill, edge.start},
		{"home is killed", home.kill, home.start},
		{"NATS is stopped", nats.Shutdown, func() { startNATS(t, natsAddress) }},
	}
	for _, name := range []string{"edge", "home", "writer"} {
		outages = append(outages, outage{name + " is cut off", links[name].stall.Lock, links[name].stall.Unlock})
	}
	cachingResumes()
	for _, o := range outages {
		t.Log(o.name)
		o.begin()
		writesGoOn()
		o.end()
		cachingResumes()
	}
	t.Log("PostgreSQL crashes")
	l.databaseDown.Add(1)
	d.server.Crash()
	must(t, d.server.Start(t.Context(), quickSettings...))
	cachingResumes()
	l.databaseDown.Add(1)
	cachingResumes()

	c := connect(t, d.url(readerAddress))
	c.do("UPDATE items SET name = 'a hidden result' WHERE id = 2")
	for range 50 {
		c.want("SELECT name FROM items WHERE name = 'a hidden result'", "a hidden result")
		time.Sleep(2 * time.Millisecond)
	}
	for name, link := range links {
		if !link.saw("cloakroom.sql.1.") {
			t.Errorf("nothing was captured of %s", name)
		}
		for _, secret := range []string{"SELECT", "items", "a secret", "a hidden result", "postgres", d.name} {
			if link.saw(secret) {
				t.Errorf("the traffic of %s shows %q", name, secret)
			}
		}
	}
	if reader.metric("integrity_failures_total") > 0 || edge.metric("invalidations_total") == 0 {
		t.Error("an honest edge was accused, or dropped nothing")
	}
}

func TestNoWALPilesUp(t *testing.T) {
	t.Parallel()
	d := newDatabase(t, ownServer(t), itemsSchema)
	flags := []string{"--database", d.url(d.server.Address), "--state", t.TempDir()}
	runProgram(t, binary(t), append([]string{"sql", "setup"}, flags...)...)
	home := startRole(t, append([]string{"home", "--listen", freeAddress(t)}, flags...)...)
	home.awaitHealth()

	// Idle: all the writing is in another database.
	connect(t, d.server.URL(d.server.Address, "postgres")).do("CREATE TABLE noise AS SELECT generate_series(1, 10000)")
	written := d.direct.ask("SELECT pg_current_wal_lsn()")
	eventually(t, "an idle slot moves on", func() bool {
		time.Sleep(300 * time.Millisecond)
		return d.direct.ask("CHECKPOINT; SELECT restart_lsn >= '"+written+"' FROM pg_replication_slots") == "t"
	})
	slotGoes := func() bool { return d.direct.ask("SELECT count(*) FROM pg_replication_slots") == "0" }
	home.signal(syscall.SIGSTOP)
	eventually(t, "a stuck home loses its slot", slotGoes)
	home.signal(syscall.SIGCONT)
	eventually(t, "home makes another", func() bool { return !slotGoes() })
	home.kill()
	eventually(t, "a dead home loses its slot", slotGoes)
	if strings.Contains(home.log.String(), d.server.Password) {
		t.Error("the log holds the password")
	}
}

func TestAForgottenWriterDoesNotPinWAL(t *testing.T) {
	f := newDatabase(t, ownServer(t, "min_wal_size=32MB", "max_wal_size=32MB"), itemsSchema).cached()
	c, forgotten := f.connect(), connect(t, f.url(f.server.Address))
	f.warm(c, firstName, "one")
	forgotten.do("BEGIN; UPDATE items SET name = 'late' WHERE id = 1")
	first := f.direct.ask("SELECT pg_current_wal_lsn()")
	for range 6 {
		f.direct.do("UPDATE items SET kind = kind + 1 WHERE id = 2; SELECT pg_switch_wal()")
	}
	eventually(t, "the old WAL is let go", func() bool {
		return f.direct.ask("SELECT count(*) FROM pg_replication_slots WHERE restart_lsn <= '"+first+"'") == "0"
	})
	forgotten.do("COMMIT")
	eventually(t, "home follows", func() bool { return f.home.Health() == nil })
	f.cache.Fence(lookaside.Dirty)
	f.warm(c, firstName, "late")
}
