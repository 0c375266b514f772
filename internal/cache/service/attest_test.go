package service

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bradfitz/gomemcache/memcache"
	"github.com/google/go-configfs-tsm/configfs/configfsi"

	"github.com/cloakroom/cloakroom/internal/cache/attest"
	"github.com/cloakroom/cloakroom/internal/cache/attest/attesttest"
	"github.com/cloakroom/cloakroom/internal/cache/certs"
	"github.com/cloakroom/cloakroom/internal/cache/store"
	"github.com/cloakroom/cloakroom/internal/cache/tunnel"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func attestedOptions(t *testing.T, kernel configfsi.Client) Options {
	openKernel = func() (configfsi.Client, error) { return kernel, nil }
	t.Cleanup(func() { openKernel = attest.Kernel })
	return Options{
		Attest: true, TLS: &certs.Policy{MinVersion: tls.VersionTLS13}, Listen: []Address{{HostPort: "127.0.0.1"}},
		Store: store.Config{ArenaSize: 16 << 20}, Threads: 1, MaxConns: 16,
	}
}

func newClientCertificate(t *testing.T) (own tls.Certificate, authorityFile string) {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour)}
	der := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	authorityFile = filepath.Join(t.TempDir(), "clients.pem")
	if err := os.WriteFile(authorityFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o600); err != nil {
		t.Fatal(err)
	}
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}, authorityFile
}

func TestAnAttestedCacheServesThroughDialerAndTunnel(t *testing.T) {
	guest := attesttest.NewTDX()
	s := &service{Options: attestedOptions(t, guest.Kernel())}
	own, authorityFile := newClientCertificate(t)
	s.TLS.CA, s.TLS.ClientAuth = authorityFile, tls.RequireAndVerifyClientCert
	var running sync.WaitGroup
	defer running.Wait()
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	s.stop, s.access = stop, must(loadAccess(s.Options))
	if err := s.sockets.bindPorts(ctx, s.Options, s.access); err != nil {
		t.Fatal(err)
	}
	address := s.sockets.cache[0].Addr().String()
	running.Go(func() {
		if err := s.runStore(ctx); err != nil {
			t.Error(err)
		}
	})
	dialer := func(measurement string, own ...tls.Certificate) *attest.Dialer {
		return must(attest.NewDialer(guest.Vendors, []string{measurement}, own))
	}
	client := func(address string, d *attest.Dialer) *memcache.Client {
		c := memcache.New(address)
		if c.Timeout = time.Minute; d != nil {
			c.DialContext = d.DialContext
		}
		return c
	}
	throughTunnel := func(d *attest.Dialer) *memcache.Client {
		listener := must(net.Listen("tcp", "127.0.0.1:0"))
		running.Go(func() {
			tunnel.Serve(ctx, listener, func(ctx context.Context) (net.Conn, error) { return d.DialContext(ctx, "tcp", address) })
		})
		return client(listener.Addr().String(), nil)
	}

	value := strings.Repeat("coat", 100_000)
	if err := client(address, dialer(attesttest.TDXMeasurement, own)).Set(&memcache.Item{Key: "k", Value: []byte(value)}); err != nil {
		t.Fatal(err)
	}
	for name, refused := range map[string]*memcache.Client{
		"without TLS":           client(address, nil),
		"without a certificate": client(address, dialer(attesttest.TDXMeasurement)),
		"to the wrong guest":    throughTunnel(dialer(attesttest.SNPMeasurement, own)),
	} {
		if err := refused.Delete("k"); err == nil || errors.Is(err, memcache.ErrCacheMiss) {
			t.Errorf("a request %s was served", name)
		}
	}
	if err := s.access.certs.Reload(); err != nil { // as at SIGHUP, which must keep the evidence
		t.Error(err)
	}
	if item, err := throughTunnel(dialer(attesttest.TDXMeasurement, own)).Get("k"); err != nil || string(item.Value) != value {
		t.Errorf("through the tunnel: %v", err)
	}
}

func TestADebugGuestDoesNotStart(t *testing.T) {
	guest := attesttest.NewTDX()
	guest.Quote.TdQuoteBody.TdAttributes[0] |= 1
	if _, err := loadAccess(attestedOptions(t, guest.Kernel())); err == nil || !strings.Contains(err.Error(), "debug guest") {
		t.Errorf("got %v", err)
	}
}
