//go:build linux

package main

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cloakroom/cloakroom/cache/attested"
	"github.com/cloakroom/cloakroom/internal/cache/certs"
	"github.com/cloakroom/cloakroom/internal/cache/server"
	"github.com/cloakroom/cloakroom/internal/cache/tunnel"
	"github.com/cloakroom/cloakroom/internal/flagvalue"
	"github.com/cloakroom/cloakroom/internal/monitor"
)

type connectFlags struct {
	server, listen string
	measurements   []string
	files          certs.Files
}

func newCacheConnectCommand() *cobra.Command {
	t := connectFlags{listen: "127.0.0.1:11211"}
	command := &cobra.Command{
		Use:   "connect",
		Short: "Offer a local tunnel to an attested server, for any memcached client",
		Long: `Offer a local tunnel to a "cache serve --attest", for any memcached client.

The server's evidence is verified at the start, and again for each connection.
That needs HTTPS access to AMD or Intel. If the evidence fails at the start, the
exit code is 3. A measurement is one of

  sev-snp:DIGEST:PRODUCT:BOOTLOADER.TEE.SNP.MICROCODE[:MITIGATIONS]
  tdx:MRTD:RTMR0:RTMR1:RTMR2:RTMR3

with digests in hex, Milan or Genoa, and the lowest patch levels to accept.
MITIGATIONS is a mask, such as 0x2, of bits that the mitigation vectors must have.`,
		Example: `  cloakroom cache connect --server cache.example:11211 --measurement "$MEASUREMENT" --tls-cert client.pem`,
		RunE:    func(c *cobra.Command, _ []string) error { return t.run(c.Context()) },
	}
	f := command.Flags()
	f.SortFlags = false
	f.Var(flagvalue.Parsed(&t.server, monitor.ParseAddress), "server", "the server's `address`: a port, or HOST:PORT")
	f.StringArrayVar(&t.measurements, "measurement", nil, "accept the guest with this `measurement`; may be repeated")
	f.Var(flagvalue.Parsed(&t.listen, parseTunnelAddress), "listen", "`address` for clients: HOST:PORT, a port on loopback, or a socket's path")
	f.Var(flagvalue.Text(&t.files.Chain), "tls-cert", "present the client certificate in this PEM `file`")
	f.Var(flagvalue.Text(&t.files.Key), "tls-key", "the `file` of its key, if that is apart")
	return command
}

func parseTunnelAddress(text string) (string, error) {
	if strings.Contains(text, "/") {
		return text, nil
	}
	return monitor.ParseAddress(text)
}

func (t *connectFlags) run(ctx context.Context) error {
	dial, err := t.dialer()
	if err != nil {
		return err
	}
	trial, err := dial(ctx)
	if err != nil {
		return err
	}
	_ = trial.Close() // it has shown what it was for
	listener, err := t.bind(ctx)
	if err != nil {
		return err
	}
	slog.Info("verified the server; serving the tunnel", "address", listener.Addr(), "server", t.server)
	tunnel.Serve(ctx, listener, dial)
	return nil
}

func (t *connectFlags) dialer() (tunnel.Dial, error) {
	if t.server == "" {
		return nil, usageErrorf("--server HOST:PORT is needed")
	}
	if t.files.Key != "" && t.files.Chain == "" {
		return nil, usageErrorf("--tls-key needs --tls-cert")
	}
	own, err := t.files.Client()
	if err != nil {
		return nil, err
	}
	dial, err := attested.Dialer(attested.Config{Measurements: t.measurements, Certificates: own.Certificates})
	if err != nil {
		return nil, usageErrorf("--measurement: %w", err)
	}
	return func(ctx context.Context) (net.Conn, error) { return dial(ctx, "tcp", t.server) }, nil
}

func (t *connectFlags) bind(ctx context.Context) (net.Listener, error) {
	if strings.Contains(t.listen, "/") {
		return server.ListenUnix(ctx, t.listen, 0o700)
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", t.listen)
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %s: %w", t.listen, err)
	}
	if !listener.Addr().(*net.TCPAddr).IP.IsLoopback() {
		slog.Warn("listening beyond loopback: the way to the tunnel is neither encrypted nor attested", "address", listener.Addr())
	}
	return listener, nil
}
