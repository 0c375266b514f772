// Package tunnel is `cloakroom cache connect`: it gives each local client a
// connection of its own to a server, and copies bytes both ways.
package tunnel

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// MaxConns is the number of clients beyond which new ones are hung up on.
const MaxConns = 1024

// Dial connects to the server. No byte of a client is read before it has returned.
type Dial func(context.Context) (net.Conn, error)

// Serve runs until ctx ends. It then closes the listener and all connections.
func Serve(ctx context.Context, listener net.Listener, dial Dial) {
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	var clients sync.WaitGroup
	defer clients.Wait()
	places := make(chan struct{}, MaxConns)
	warnings, failures := rate.Sometimes{Interval: 10 * time.Second}, rate.Sometimes{Interval: time.Second}
	for {
		client, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			warnings.Do(func() { slog.Warn("cannot accept a connection", "error", err) })
			time.Sleep(10 * time.Millisecond)
			continue
		}
		select {
		case places <- struct{}{}:
		default:
			warnings.Do(func() { slog.Warn("hung up on a client: there are too many", "limit", MaxConns) })
			_ = client.Close()
			continue
		}
		clients.Go(func() {
			defer func() { <-places }()
			if err := carry(ctx, client, dial); err != nil && ctx.Err() == nil {
				failures.Do(func() { slog.Error("hung up on a client", "error", err) })
			}
		})
	}
}

func carry(ctx context.Context, client net.Conn, dial Dial) error {
	server, err := dial(ctx)
	if err != nil {
		_ = client.Close()
		return err
	}
	hangUp := func() { _, _ = client.Close(), server.Close() }
	defer context.AfterFunc(ctx, hangUp)()
	var requests sync.WaitGroup
	requests.Go(func() {
		// A client that has only finished sending still gets its replies.
		_, err := io.Copy(server, client)
		if half, ok := server.(interface{ CloseWrite() error }); err != nil || !ok || half.CloseWrite() != nil {
			hangUp()
		}
	})
	_, err = io.Copy(client, server) // either side's failure shows to the other as a hang-up
	hangUp()
	requests.Wait()
	return refusalIn(err)
}

// refusalIn finds the server's TLS alert. In TLS 1.3 a client learns only at its
// first read that its certificate was not taken.
func refusalIn(err error) error {
	for op := new(net.OpError); errors.As(err, &op); err = op.Err {
		if op.Op == "remote error" {
			return fmt.Errorf("the server refused the tunnel; check --tls-cert: %w", op)
		}
	}
	return nil
}
