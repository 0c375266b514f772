// Package gateway speaks PostgreSQL's protocol to clients. Each client has its own
// connection to the database, and all that is not a hit is relayed unchanged.
//
// A session has two goroutines. One reads the client: it answers hits while the
// server has nothing outstanding, and queues a step for each message that it sends
// on. The other reads the server, and keeps a mirror of the session's state by
// matching replies to steps. The mirror changes only on the server's word.
package gateway

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
)

const acceptRetry = 100 * time.Millisecond

// Gateway relays clients to one server.
type Gateway struct {
	// Database gives the server's address and TLS settings. Its login is not used.
	Database *pgconn.Config
	// TLS, if set, is required of clients.
	TLS   *tls.Config
	Cache *lookaside.Cache

	flights flights
}

// Serve runs until ctx ends, and then closes every connection.
func (g *Gateway) Serve(ctx context.Context, listener net.Listener) error {
	var sessions sync.WaitGroup
	defer sessions.Wait()
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	for {
		conn, err := listener.Accept()
		switch {
		case err == nil:
			sessions.Go(func() { g.serveClient(ctx, conn) })
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, net.ErrClosed):
			return err
		default:
			slog.Warn("cannot accept a client", "error", err)
			time.Sleep(acceptRetry)
		}
	}
}

// closing closes conn when ctx ends or the returned function is called.
func closing(ctx context.Context, conn net.Conn) func() {
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	return func() {
		stop()
		_ = conn.Close()
	}
}

func (g *Gateway) serveClient(ctx context.Context, conn net.Conn) {
	defer closing(ctx, conn)()
	client, startup, err := g.greet(quicken(conn))
	if err != nil {
		return
	}
	server, err := g.dial(ctx)
	if err != nil {
		slog.Warn("cannot reach the database", "error", err)
		refuse(client, "08006", "the gateway cannot reach the database")
		return
	}
	defer closing(ctx, server)()
	if _, err := server.Write(startup); err != nil {
		return
	}
	// This relays a cancel request too: the server acts on it and hangs up.
	newSession(g.Cache, &g.flights, client, server, startup).run()
}
