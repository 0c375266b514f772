package endtoend

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/cloakroom/cloakroom/internal/sql/gateway"
	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/service"
)

func TestNothingIsServedBeforeTheLogin(t *testing.T) {
	f := newFixture(t, itemsSchema)
	f.warm(f.connect(), firstName, "one")
	_, err := pgconn.Connect(t.Context(), "postgres://postgres:wrong@"+f.address+"/"+f.name)
	if got := render(nil, err); got != "error 28P01" {
		t.Errorf("a wrong password: %s", got)
	}
	startup, err := (&pgproto3.StartupMessage{ProtocolVersion: 3 << 16, Parameters: map[string]string{"user": "postgres", "database": f.name}}).Encode(nil)
	must(t, err)
	early, err := (&pgproto3.Query{String: firstName}).Encode(startup)
	must(t, err)
	for _, bytes := range []string{string(early), "GET / HTTP/1.1\r\n\r\n", string(startup) + "p\x7f\xff\xff\xff", string(startup) + "p\x80\x00\x00\x00"} {
		conn, err := net.Dial("tcp", f.address)
		must(t, err)
		must(t, conn.SetDeadline(time.Now().Add(patience)))
		_, err = io.WriteString(conn, bytes)
		must(t, err)
		_ = conn.(*net.TCPConn).CloseWrite() // the gateway may have hung up first
		reply, err := io.ReadAll(conn)
		if errors.Is(err, os.ErrDeadlineExceeded) || strings.Contains(string(reply), "SELECT 1") {
			t.Errorf("%q got %q, %v", bytes, reply, err)
		}
		must(t, conn.Close())
	}
}

func TestTLS(t *testing.T) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{Subject: pkix.Name{CommonName: "postgres"}, NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	must(t, err)
	keyBytes, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, err)
	server := ownServer(t)
	certFile, err := server.WriteFile("cert", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}))
	must(t, err)
	keyFile, err := server.WriteFile("key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyBytes}))
	must(t, err)
	server.Crash()
	must(t, server.Start(t.Context(), append([]string{"ssl=on", "ssl_cert_file=" + certFile, "ssl_key_file=" + keyFile, "ssl_ca_file=" + certFile}, quickSettings...)...))

	f := newDatabase(t, server, itemsSchema).cached()
	urlWith := func(address, options string) string {
		return strings.Replace(f.url(address), "sslmode=disable", options, 1)
	}
	verified := "sslmode=verify-full&sslrootcert=" + certFile
	const check = "SELECT ssl, client_dn IS NULL FROM pg_stat_ssl WHERE pid = pg_backend_pid()"
	withCertificate := urlWith(server.Address, verified+"&sslcert="+certFile+"&sslkey="+keyFile)
	connect(t, withCertificate).want(check, "t,f")
	upstream, err := pgx.ParseConfig(withCertificate)
	must(t, err)
	own := []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: key}}
	upstream.TLSConfig.Certificates = own // where some versions of pgx put it
	options := lookaside.Options{MaxAge: time.Hour}
	plain := f.withGateway(f.home, f.edge, options, func(g *gateway.Gateway) { g.Database = &upstream.Config })
	secure := f.withGateway(f.home, f.edge, options, func(g *gateway.Gateway) {
		g.Database, g.TLS = &upstream.Config, &tls.Config{Certificates: own}
	})
	for _, url := range []string{f.url(plain.address), urlWith(secure.address, verified+"&channel_binding=require")} {
		if got := runProgram(t, program(t, "psql"), "-XAtc", check, url); got != "t|t\n" {
			t.Errorf("the server sees %q", got)
		}
	}
	doubting, err := pgx.ParseConfig(urlWith(server.Address, "sslmode=verify-full"))
	must(t, err)
	untrusted := f.withGateway(f.home, f.edge, options, func(g *gateway.Gateway) { g.Database = &doubting.Config })
	if _, err := pgconn.Connect(t.Context(), f.url(untrusted.address)); render(nil, err) != "error 08006" {
		t.Errorf("with a server that cannot be verified: %v", err)
	}
	secure.warm(connect(t, urlWith(secure.address, verified)), firstName, "one")
	if _, err := pgconn.Connect(t.Context(), f.url(secure.address)); render(nil, err) != "error 28000" {
		t.Errorf("without TLS: %v", err)
	}

	state, listen := t.TempDir(), freeAddress(t)
	must(t, service.EnsureKey(state))
	startRole(t, "serve", "--database", urlWith(server.Address, verified), "--state", state, "--listen", listen,
		"--tls-cert", certFile, "--tls-key", keyFile).awaitHealth()
	if got := runProgram(t, program(t, "psql"), "-XAtc", check, urlWith(listen, verified+"&channel_binding=require")); got != "t|t\n" {
		t.Errorf("through --tls-cert, the server sees %q", got)
	}
}
