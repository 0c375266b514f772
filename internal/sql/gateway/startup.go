package gateway

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/cloakroom/cloakroom/internal/sql/wire"
)

const (
	cancelRequest = 80877102
	tlsRequest    = 80877103
	gssRequest    = 80877104
	// maxStartup is PostgreSQL's own limit.
	maxStartup     = 10000
	startupTimeout = 10 * time.Second
	authSASL       = 10
)

var errStartup = errors.New("the client did not start a session")

func refuse(client net.Conn, code, message string) {
	_, _ = client.Write(wire.Append(nil, wire.ErrorResponse, "SFATAL\x00VFATAL\x00C", code, "\x00Mcloakroom: ", message, "\x00\x00"))
}

// greet negotiates encryption and returns the startup packet. It reads no byte
// ahead, so nothing sent in the clear can pass as part of the TLS session.
func (g *Gateway) greet(client net.Conn) (_ net.Conn, startup []byte, err error) {
	if err := client.SetDeadline(time.Now().Add(startupTimeout)); err != nil {
		return nil, nil, err
	}
	for encrypted := false; ; {
		if startup, err = readStartup(client); err != nil {
			return nil, nil, err
		}
		switch code := binary.BigEndian.Uint32(startup[4:]); {
		case code == tlsRequest && g.TLS != nil && !encrypted:
			_, err = client.Write([]byte{'S'})
			client, encrypted = tls.Server(client, g.TLS), true
		case code == tlsRequest || code == gssRequest:
			_, err = client.Write([]byte{'N'})
		case g.TLS != nil && !encrypted && code != cancelRequest:
			refuse(client, "28000", "this gateway requires TLS")
			return nil, nil, errStartup
		default:
			return client, startup, client.SetDeadline(time.Time{})
		}
		if err != nil {
			return nil, nil, err
		}
	}
}

func readStartup(client net.Conn) ([]byte, error) {
	packet := make([]byte, 4)
	if _, err := io.ReadFull(client, packet); err != nil {
		return nil, err
	}
	size := binary.BigEndian.Uint32(packet)
	if size < 8 || size > maxStartup {
		refuse(client, "08P01", "invalid length of startup packet")
		return nil, errStartup
	}
	packet = append(packet, make([]byte, size-4)...)
	_, err := io.ReadFull(client, packet[4:])
	return packet, err
}

func isReplication(startup []byte) bool {
	return bytes.Contains(startup[7:], []byte("\x00replication\x00"))
}

// dial tries the hosts and TLS modes of the URL in libpq's order.
func (g *Gateway) dial(ctx context.Context) (server net.Conn, err error) {
	first := &pgconn.FallbackConfig{Host: g.Database.Host, Port: g.Database.Port, TLSConfig: g.Database.TLSConfig}
	for _, target := range append([]*pgconn.FallbackConfig{first}, g.Database.Fallbacks...) {
		if server, err = dialTarget(ctx, target); err == nil {
			break
		}
	}
	return server, err
}

func dialTarget(ctx context.Context, target *pgconn.FallbackConfig) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, startupTimeout)
	defer cancel()
	network, address := pgconn.NetworkAddress(target.Host, target.Port)
	conn, err := new(net.Dialer).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	if conn = quicken(conn); target.TLSConfig == nil {
		return conn, nil
	}
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	secured, err := startTLS(conn, target.TLSConfig.Clone())
	if err != nil {
		_ = conn.Close()
	}
	return secured, err
}

func startTLS(conn net.Conn, config *tls.Config) (net.Conn, error) {
	// The URL's client certificate would log every client in as its owner.
	config.Certificates, config.GetClientCertificate = nil, nil
	if _, err := conn.Write(binary.BigEndian.AppendUint32([]byte{0, 0, 0, 8}, tlsRequest)); err != nil {
		return nil, err
	}
	var answer [1]byte
	if _, err := io.ReadFull(conn, answer[:]); err != nil {
		return nil, err
	}
	if answer[0] != 'S' {
		return nil, errors.New("the server does not offer TLS")
	}
	secured := tls.Client(conn, config)
	return secured, secured.Handshake()
}

// withoutChannelBinding is for a client without TLS, which libpq would not let
// log in if it were offered binding.
func withoutChannelBinding(message wire.Message) wire.Message {
	if !message.Whole() || message.Fields().Uint(4) != authSASL {
		return message
	}
	return wire.Append(nil, wire.Authentication, string(bytes.Replace(message.Body(), []byte("SCRAM-SHA-256-PLUS\x00"), nil, 1)))
}
