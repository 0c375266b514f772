package bus

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/edge"
)

// patience only bounds a test that would otherwise hang.
const patience = 30 * time.Second

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never: %s", what)
		}
	}
}

func startServer(t *testing.T, options *server.Options) *server.Server {
	options.Host, options.Port, options.NoLog, options.NoSigs = "127.0.0.1", server.RANDOM_PORT, true, true
	s, err := server.NewServer(options)
	must(t, err)
	s.Start()
	t.Cleanup(s.Shutdown)
	if !s.ReadyForConnections(patience) {
		t.Fatal("NATS did not start")
	}
	return s
}

// network is a NATS server with one account and no permissions.
type network struct {
	t   *testing.T
	url string
}

func newNetwork(t *testing.T) network {
	t.Parallel()
	return network{t, startServer(t, &server.Options{}).ClientURL()}
}

func (n network) connect(app, edgeName string) *Conn {
	conn, err := Connect(Config{URL: n.url, App: app, Edge: edgeName})
	must(n.t, err)
	n.t.Cleanup(conn.Close)
	eventually(n.t, "a connection", func() bool { return conn.Health() == nil })
	return conn
}

func (n network) plain() *nats.Conn {
	conn, err := nats.Connect(n.url, nats.Timeout(patience))
	must(n.t, err)
	n.t.Cleanup(conn.Close)
	return conn
}

func (n network) listen(conn *nats.Conn, subject string) *nats.Subscription {
	subscription, err := conn.SubscribeSync(subject)
	must(n.t, err)
	must(n.t, conn.Flush())
	return subscription
}

func (n network) edge(app, name string) *Tenant {
	tenant, err := n.connect(app, name).ServeEdge(edge.New(1 << 20))
	must(n.t, err)
	must(n.t, tenant.conn.nats.Flush())
	return tenant
}

// feeder is a home that publishes empty batches, and answers with its epoch.
type feeder struct {
	*Home
	epoch clue.Epoch
	seq   atomic.Uint64
}

func (n network) home(app string, epoch clue.Epoch) *feeder {
	f := &feeder{Home: NewHome(n.connect(app, "")), epoch: epoch}
	must(n.t, f.Serve(func([]byte) []byte { return []byte{byte(epoch)} }))
	var running sync.WaitGroup
	n.t.Cleanup(running.Wait)
	running.Go(func() {
		for ; n.t.Context().Err() == nil; time.Sleep(10 * time.Millisecond) {
			f.Publish(clue.Batch{Position: clue.Position{Epoch: epoch, Seq: f.seq.Add(1)}})
		}
	})
	return f
}

func (f *feeder) next() clue.Position { return clue.Position{Epoch: f.epoch, Seq: f.seq.Load() + 1} }

// works tries a request, and gives it a moment.
func works(request func(context.Context) error) bool {
	ctx, cancel := context.WithTimeout(context.Background(), clue.Lease/4)
	defer cancel()
	return request(ctx) == nil
}

func reaches(e interface {
	Await(context.Context, clue.Position) error
}, position clue.Position,
) func() bool {
	return func() bool { return works(func(ctx context.Context) error { return e.Await(ctx, position) }) }
}
