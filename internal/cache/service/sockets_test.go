package service

import (
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/certs"
	"github.com/cloakroom/cloakroom/internal/cache/users"
)

// unboundListener has an address, and no socket.
type unboundListener struct {
	net.Listener
	addr string
}

func (l unboundListener) Addr() net.Addr {
	return net.TCPAddrFromAddrPort(netip.MustParseAddrPort(l.addr))
}

func TestWarningBeyondLoopback(t *testing.T) {
	defer slog.SetDefault(slog.Default())
	withTLS, withUsers := access{certs: new(certs.Server)}, access{users: new(users.File)}
	for _, c := range []struct {
		addr         string
		access       access
		noTLS, warns bool
	}{
		{addr: "127.0.0.1:1"},
		{addr: "[::1]:1"},
		{addr: "0.0.0.0:1", warns: true},
		{addr: "[::]:1", warns: true},
		{addr: "192.0.2.1:1", warns: true},
		{addr: "192.0.2.1:1", access: withUsers},
		{addr: "192.0.2.1:1", access: withTLS},
		{addr: "192.0.2.1:1", access: withTLS, noTLS: true, warns: true},
	} {
		var log strings.Builder
		slog.SetDefault(slog.New(slog.NewTextHandler(&log, nil)))
		new(sockets).add(unboundListener{addr: c.addr}, Address{NoTLS: c.noTLS}, c.access)
		if warned := strings.Contains(log.String(), "beyond loopback"); warned != c.warns {
			t.Errorf("%+v: the log is %q", c, log.String())
		}
	}
}
