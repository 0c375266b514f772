// Package bus carries the feed and the requests between roles over NATS, which is
// trusted no more than the edge. It holds no key: what passes between gateway and
// home is sealed before it gets here.
//
// A connection belongs to one application. NATS queues, and disconnects a reader
// that falls behind, by connection, so one application's flood costs no other its feed.
package bus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

const (
	reconnectWait = 200 * time.Millisecond
	pingInterval  = time.Second
	writeTimeout  = 250 * time.Millisecond
	startTimeout  = 10 * time.Second
	// A subscription that is this far behind loses messages.
	maxQueuedMessages = 32 << 10
	maxQueuedBytes    = 32 << 20
)

var errNotConnected = errors.New("NATS is not connected")

// Config says how to reach NATS, and for whom.
type Config struct {
	// URL has one server, or several with commas between them.
	URL string
	// App and Edge have passed ParseName, or are empty for the default.
	App, Edge   string
	Credentials Credentials
	// CA, Cert and Key name PEM files. With any of them, TLS is required.
	CA, Cert, Key string
}

// Conn reconnects for ever. While it is down, requests fail at once.
type Conn struct {
	subjects
	nats     *nats.Conn
	embedded *server.Server
	log      *slog.Logger
	// outage is set while the connection is down. The client's own methods would
	// block while it dials a server that hangs.
	outage   atomic.Pointer[error]
	troubles troubles
	closed   chan struct{}
	close    sync.Once
}

// Connect does not wait for the server to be up.
func Connect(config Config) (*Conn, error) { return connect(config) }

func connect(config Config, options ...nats.Option) (*Conn, error) {
	c := &Conn{subjects: subjects{cmp.Or(config.App, DefaultName), cmp.Or(config.Edge, DefaultName)}, closed: make(chan struct{})}
	c.log = slog.With("app", c.appName)
	c.troubles = troubles{log: c.log, secrets: append(secretsOfURL(config.URL), config.Credentials.secret)}
	security, err := config.security()
	if err != nil {
		return nil, err
	}
	c.nats, err = nats.Connect(config.URL, append(append(options, security...),
		nats.Name("cloakroom"), nats.RetryOnFailedConnect(true), nats.MaxReconnects(-1), nats.IgnoreAuthErrorAbort(),
		nats.ReconnectWait(reconnectWait), nats.ReconnectJitter(reconnectWait/2, reconnectWait/2), nats.ReconnectBufSize(-1),
		nats.PingInterval(pingInterval), nats.FlusherTimeout(writeTimeout), nats.CustomInboxPrefix(c.inbox()),
		nats.NoEcho(), // or the feed would cross home's link twice
		// An untrusted server must not send us, or our credentials, to other addresses.
		nats.IgnoreDiscoveredServers(), nats.NoCallbacksAfterClientClose(),
		nats.ConnectHandler(c.connected), nats.ReconnectHandler(c.connected),
		nats.DisconnectErrHandler(c.disconnected), nats.ReconnectErrHandler(c.disconnected),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { c.troubles.report("NATS reports an error", err) }),
	)...)
	if err != nil {
		return nil, errors.New("--nats is not a usable NATS URL") // the cause would quote its password
	}
	return c, nil
}

func (c *Conn) connected(*nats.Conn) {
	if c.outage.Swap(nil) != nil {
		c.log.Info("NATS is connected")
	}
}

func (c *Conn) disconnected(_ *nats.Conn, cause error) {
	outage := errNotConnected
	if cause != nil {
		outage = fmt.Errorf("%w: %s", outage, c.troubles.describe(cause))
		c.troubles.report(errNotConnected.Error(), cause)
	}
	c.outage.Store(&outage)
}

// Embed runs a NATS server on a HOST:PORT, for as long as the connection to it.
func Embed(address, app string) (*Conn, error) {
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
	conn, err := connect(Config{URL: embedded.ClientURL(), App: app}, nats.InProcessServer(embedded))
	if err != nil {
		embedded.Shutdown()
		return nil, err
	}
	conn.embedded = embedded
	return conn, nil
}

// Close also stops an embedded server.
func (c *Conn) Close() {
	c.close.Do(func() { close(c.closed) })
	if c.nats.Close(); c.embedded != nil {
		c.embedded.Shutdown()
	}
}

// Health is nil while the connection is up.
func (c *Conn) Health() error {
	if outage := c.outage.Load(); outage != nil {
		return *outage
	}
	if !c.nats.IsConnected() {
		return errNotConnected
	}
	return nil
}

func (c *Conn) subscribe(subject string, handle nats.MsgHandler) error {
	subscription, err := c.nats.Subscribe(subject, handle)
	if err != nil {
		return err
	}
	return subscription.SetPendingLimits(maxQueuedMessages, maxQueuedBytes)
}

// send may lose the message, as NATS itself may.
func (c *Conn) send(message *nats.Msg) {
	if c.outage.Load() == nil {
		_ = c.nats.PublishMsg(message)
	}
}

func (c *Conn) request(ctx context.Context, subject string, data []byte) ([]byte, error) {
	if outage := c.outage.Load(); outage != nil {
		return nil, *outage
	}
	reply, err := c.nats.RequestWithContext(ctx, subject, data)
	if err != nil {
		return nil, err
	}
	return reply.Data, nil
}
