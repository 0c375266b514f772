package bus

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
)

// certify writes a certificate that is its own authority.
func certify(t *testing.T, name string) (certFile, keyFile string) {
	public, private, err := ed25519.GenerateKey(rand.Reader)
	must(t, err)
	template := &x509.Certificate{Subject: pkix.Name{CommonName: name}, NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	signed, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	must(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	must(t, err)
	certFile, keyFile = filepath.Join(t.TempDir(), "cert"), filepath.Join(t.TempDir(), "key")
	must(t, os.WriteFile(certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed}), 0o600))
	must(t, os.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600))
	return certFile, keyFile
}

func TestAClientCertificateLogsInAndTLSIsNotGivenUp(t *testing.T) {
	t.Parallel()
	serverCert, serverKey := certify(t, "server")
	cert, key := certify(t, "shop-east")
	strangerCert, strangerKey := certify(t, "shop-east")
	verifying, err := server.GenTLSConfig(&server.TLSConfigOpts{CertFile: serverCert, KeyFile: serverKey, CaFile: cert, Verify: true})
	must(t, err)
	secure := startServer(t, &server.Options{
		TLSConfig: verifying, TLSTimeout: patience.Seconds(), TLSMap: true, Users: []*server.User{{Username: "CN=shop-east"}},
	}).Addr().String()
	plain := startServer(t, &server.Options{}).Addr().String()
	for _, c := range []struct {
		config  Config
		refusal string
	}{
		{Config{URL: secure, CA: serverCert, Cert: cert, Key: key}, ""},
		{Config{URL: secure, CA: serverCert}, "tls"},
		{Config{URL: secure, CA: serverCert, Cert: strangerCert, Key: strangerKey}, "tls"},
		{Config{URL: secure, CA: strangerCert, Cert: cert, Key: key}, "unknown authority"},
		{Config{URL: plain, CA: serverCert}, "secure connection not available"},
		{Config{URL: plain, Cert: cert, Key: key}, "secure connection not available"},
		{Config{URL: "tls://" + plain}, "secure connection not available"},
	} {
		conn, err := Connect(c.config)
		must(t, err)
		t.Cleanup(conn.Close)
		eventually(t, "the verdict "+c.refusal, func() bool {
			err := conn.Health()
			if err == nil && c.refusal != "" {
				t.Fatalf("%+v is connected", c.config)
			}
			return err == nil || c.refusal != "" && errors.Is(err, errNotConnected) && strings.Contains(err.Error(), c.refusal)
		})
	}
}
