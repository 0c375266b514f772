package endtoend

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/clue"
)

const countersSchema = `CREATE TABLE counters (id int PRIMARY KEY, n int); INSERT INTO counters SELECT generate_series(0, 2), 0`

// counter is a row that one client counts up, and others read.
type counter struct {
	id int
	// acknowledged is due at the writer's edge, and settled, a lease older, at all.
	acknowledged, settled atomic.Int64
}

func (c *counter) query() string { return fmt.Sprintf("SELECT n FROM counters WHERE id = %d", c.id) }

func (c *counter) raise(writer client) {
	n := askNumber(writer, fmt.Sprintf("UPDATE counters SET n = n + 1 WHERE id = %d RETURNING n", c.id))
	c.acknowledged.Store(n)
	time.AfterFunc(clue.Lease, func() { c.settled.Store(n) })
}

func (c *counter) check(reader client, due *atomic.Int64) {
	if floor := due.Load(); askNumber(reader, c.query()) < floor {
		reader.t.Errorf("a read of counter %d is older than %d", c.id, floor)
	}
}

func askNumber(c client, sql string) int64 {
	answer := c.ask(sql)
	n, err := strconv.ParseInt(answer, 10, 64)
	if err != nil {
		c.t.Errorf("%s: %s", sql, answer)
	}
	return n
}

func TestAClusterUnderFaultsServesNothingStale(t *testing.T) {
	t.Parallel()
	cluster, server := newNATSCluster(t), ownServer(t)
	shop := cluster.newApplication("shop", server, countersSchema)

	// Node 2 starts last, so home is on 0, east on 1, and the rest on 2.
	cluster.start(0)
	cluster.start(1)
	home, east := shop.startHome(0, 2), cluster.startEdge("east", 1, 2)
	home.awaitHealth()
	eventually(t, "east is connected", func() bool { return strings.Contains(east.get("/metrics"), `nats_connected{app="shop"} 1`) })
	cluster.start(2)
	west := cluster.startEdge("west", 2)
	writer, near, far, quiet := shop.startGateway("east", 2), shop.startGateway("east", 2), shop.startGateway("west", 2), shop.startGateway("east", 2)
	for _, gateway := range []door{writer, near, far, quiet} {
		gateway.awaitHealth()
	}

	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	repeat := func(url string, pause time.Duration, do func(client)) {
		c := connect(t, url)
		running.Go(func() {
			for ; ctx.Err() == nil && !t.Failed(); time.Sleep(pause) {
				do(c)
			}
		})
	}
	inside, outside, cold := &counter{id: 0}, &counter{id: 1}, &counter{id: 2}
	repeat(writer.url, 20*time.Millisecond, inside.raise)
	repeat(shop.url(server.Address), 50*time.Millisecond, outside.raise)
	repeat(near.url, 2*time.Millisecond, func(c client) { inside.check(c, &inside.acknowledged); outside.check(c, &outside.settled) })
	repeat(far.url, 2*time.Millisecond, func(c client) { inside.check(c, &inside.settled); outside.check(c, &outside.settled) })

	// The cold counter changes only during a fault, so no later clue makes up for a lost one.
	coldClient := connect(t, quiet.url)
	cachingResumes := func() {
		t.Helper()
		quiet.warm(coldClient, cold.query(), strconv.FormatInt(cold.acknowledged.Load(), 10))
		nearHits, farHits, written := near.metric("hits_total"), far.metric("hits_total"), inside.acknowledged.Load()
		eventually(t, "hits and writes go on", func() bool {
			return t.Failed() || near.metric("hits_total") > nearHits+20 && far.metric("hits_total") > farHits+20 && inside.acknowledged.Load() > written+2
		})
	}
	unhealthy := func() bool { return quiet.get("/healthz") != "ok\n" }
	feed := cluster.cables[1][0]
	cachingResumes()

	t.Log("the link between home's node and east's is cut")
	feed.Stop()
	cold.raise(coldClient)
	eventually(t, "east's gateways lose their leases", unhealthy)
	must(t, feed.Start())
	cachingResumes()

	t.Log("east gets a twin, which takes over while the link is stalled")
	twin := cluster.startEdge("east", 2)
	twin.awaitHealth()
	eventually(t, "the twin stands by", func() bool { return twin.metric(`standby{app="shop"}`) == 1 })
	cachingResumes()
	resume := sync.OnceFunc(feed.stall.Unlock)
	feed.stall.Lock()
	defer resume()
	cold.raise(coldClient)
	cachingResumes()
	resume()
	eventually(t, "east stands by", func() bool { return east.metric(`standby{app="shop"}`) == 1 })
	twin.kill()
	cold.raise(coldClient)
	cachingResumes()

	for _, node := range []int{0, 1} {
		t.Logf("node %d is killed", node)
		cluster.kill(node)
		cold.raise(coldClient)
		cachingResumes()
	}

	t.Log("home gets a twin, which takes over when it dies")
	spare := shop.startHome(2)
	spare.awaitHealth()
	eventually(t, "the second home stands by", func() bool { return spare.metric("standby") == 1 })
	cachingResumes()
	home.kill()
	cold.raise(coldClient)
	cachingResumes()

	stop()
	running.Wait()
	if feed.saw("cloakroom.sql") {
		t.Error("the link between the nodes is not encrypted")
	}
	for _, r := range []*role{home, spare, east, west, twin, writer.role, near.role, far.role} {
		if r.kill(); strings.Contains(r.log.String(), "hunter2") || strings.Contains(r.log.String(), "Permissions Violation") {
			t.Errorf("a %s logged a password, or lacks a permission", r.arguments[1])
		}
	}
}
