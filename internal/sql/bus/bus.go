// Package bus carries the feed and the requests between roles over NATS, which is
// trusted no more than the edge. It holds no key: what passes between gateway and
// home is sealed before it gets here.
package bus

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strconv"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

// The subjects carry the version of the messages' formats.
const (
	prefix         = "cloakroom.sql.1."
	feedSubject    = prefix + "feed"
	homeSubject    = prefix + "home"
	edgeSubject    = prefix + "edge."
	lookupSubject  = edgeSubject + "lookup"
	fillSubject    = edgeSubject + "fill"
	awaitSubject   = edgeSubject + "await"
	suspendSubject = edgeSubject + "suspend"
)

const (
	reconnectWait = 200 * time.Millisecond
	pingInterval  = time.Second
	writeTimeout  = 250 * time.Millisecond
	startTimeout  = 10 * time.Second
	// maxHandlers bounds the requests in progress. Any more go unanswered.
	maxHandlers = 4096
)

// Conn reconnects for ever. While it is down, requests fail at once.
type Conn struct {
	nats     *nats.Conn
	embedded *server.Server
}

// Connect does not wait for the server to be up.
func Connect(url string, more ...nats.Option) (*Conn, error) {
	conn, err := nats.Connect(url, append(more,
		nats.Name("cloakroom"), nats.RetryOnFailedConnect(true), nats.MaxReconnects(-1), nats.IgnoreAuthErrorAbort(),
		nats.ReconnectWait(reconnectWait), nats.ReconnectBufSize(-1), nats.PingInterval(pingInterval), nats.FlusherTimeout(writeTimeout),
		// An untrusted server must not send us, or our credentials, to other addresses.
		nats.IgnoreDiscoveredServers(),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { slog.Warn("NATS reports an error", "error", err) }),
	)...)
	if err != nil {
		return nil, errors.New("--nats is not a usable NATS URL") // the cause would quote its password
	}
	return &Conn{nats: conn}, nil
}

// Embed runs a NATS server on a HOST:PORT, for as long as the connection to it.
func Embed(address string) (*Conn, error) {
	// The server itself would only log why it cannot listen.
	trial, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("cannot listen for NATS: %w", err)
	}
	host, port, _ := net.SplitHostPort(trial.Addr().String())
	_ = trial.Close()
	number, _ := strconv.Atoi(port)
	embedded, err := server.NewServer(&server.Options{Host: host, Port: number, NoLog: true, NoSigs: true})
	if err != nil {
		return nil, err
	}
	if embedded.Start(); !embedded.ReadyForConnections(startTimeout) {
		embedded.Shutdown()
		return nil, fmt.Errorf("NATS did not start on %s", address)
	}
	slog.Info("NATS is listening", "address", embedded.Addr().String())
	conn, err := Connect(embedded.ClientURL(), nats.InProcessServer(embedded))
	if err != nil {
		embedded.Shutdown()
		return nil, err
	}
	conn.embedded = embedded
	return conn, nil
}

// Close also stops an embedded server.
func (c *Conn) Close() {
	if c.nats.Close(); c.embedded != nil {
		c.embedded.Shutdown()
	}
}

// Health is nil while the connection is up.
func (c *Conn) Health() error {
	if !c.nats.IsConnected() {
		return errors.New("NATS is not connected")
	}
	return nil
}

// responder answers requests concurrently, up to a bound.
type responder chan struct{}

// respond sends nothing if handle returns nil.
func (r responder) respond(request *nats.Msg, handle func() []byte) {
	select {
	case r <- struct{}{}:
	default:
		return
	}
	go func() {
		defer func() { <-r }()
		if reply := handle(); reply != nil {
			_ = request.Respond(reply) // the asker times out
		}
	}()
}
