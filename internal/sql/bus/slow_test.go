package bus

import (
	"net"
	"sync"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/edge"
)

// stallingDialer makes connections that read nothing while it is locked.
type stallingDialer struct{ sync.RWMutex }

type stallingConn struct {
	net.Conn
	dialer *stallingDialer
}

func (d *stallingDialer) Dial(network, address string) (net.Conn, error) {
	conn, err := net.Dial(network, address)
	return stallingConn{conn, d}, err
}

func (c stallingConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.dialer.RLock()
	defer c.dialer.RUnlock()
	return n, err
}

func TestAnEdgeThatNATSCutsOffAsSlowStartsEmpty(t *testing.T) {
	t.Parallel()
	s := startServer(t, &server.Options{MaxPending: 1 << 20})
	n, dialer := network{t, s.ClientURL()}, new(stallingDialer)
	conn, err := connect(Config{URL: n.url, App: "blog"}, nats.SetCustomDialer(dialer))
	must(t, err)
	t.Cleanup(conn.Close)
	blog, err := conn.ServeEdge(edge.New(1 << 20))
	must(t, err)
	shop, home, at := n.edge("shop", ""), n.plain(), clue.Position{Epoch: 1}
	publish := func(to *Tenant, tags ...clue.Tag) {
		must(t, home.Publish(to.conn.feed(), clue.Batch{Position: at, Tags: tags}.Encode()))
		must(t, home.Flush())
	}
	advance := func(tags ...clue.Tag) { at.Seq++; publish(blog, tags...); publish(shop) }
	outcome := func(of *Tenant) clue.Outcome {
		eventually(t, "the edge follows", func() bool { advance(); return reaches(of.edge, at)() })
		answer, _ := of.edge.Find(clue.Lookup{Least: at})
		return answer.Outcome
	}
	for _, tenant := range []*Tenant{blog, shop} {
		outcome(tenant)
		tenant.edge.Fill(clue.Fill{Stamp: at, Tags: []clue.Tag{7}, Sealed: []byte("x")})
		if outcome(tenant) != clue.Hit {
			t.Fatal("the result was not kept")
		}
	}

	resume := sync.OnceFunc(dialer.Unlock)
	dialer.Lock()
	defer resume()
	eventually(t, "NATS gives up on blog", func() bool { advance(make([]clue.Tag, clue.MaxBatchTags)...); return s.NumSlowConsumers() > 0 })
	advance(7)
	resume()
	if outcome(blog) != clue.Miss {
		t.Error("a result outlived the clue that was lost")
	}
	if outcome(shop) != clue.Hit {
		t.Error("the other application lost its result")
	}
}
