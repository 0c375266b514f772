package cache_test

import (
	"crypto/tls"
	"errors"
	"log"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/bradfitz/gomemcache/memcache"
	"github.com/google/go-configfs-tsm/configfs/configfsi"

	"github.com/cloakroom/cloakroom/cache"
	"github.com/cloakroom/cloakroom/internal/cache/attest"
	"github.com/cloakroom/cloakroom/internal/cache/attest/attesttest"
)

func ExampleAttestedDialer() {
	dial, err := cache.AttestedDialer(cache.Attestation{Measurements: []string{os.Getenv("MEASUREMENT")}})
	if err != nil {
		log.Fatal(err)
	}
	client := memcache.New("cache.example:11211")
	client.DialContext = dial
	client.Timeout = 30 * time.Second // the first connection waits for the vendor
	if err := client.Set(&memcache.Item{Key: "coat", Value: []byte("42")}); err != nil {
		log.Fatal(err)
	}
}

// Fake evidence fails at its chain, before any vendor would be asked.
func TestAttestedDialerBelievesNoFakeSigner(t *testing.T) {
	for measurement, kernel := range map[string]configfsi.Client{
		attesttest.SNPMeasurement: attesttest.NewSNP().Kernel(),
		attesttest.TDXMeasurement: attesttest.NewTDX().Kernel(),
	} {
		identity, err := attest.NewIdentity(kernel)
		if err != nil {
			t.Fatal(err)
		}
		listener, err := tls.Listen("tcp", "127.0.0.1:0", &tls.Config{Certificates: []tls.Certificate{identity.Certificate}})
		if err != nil {
			t.Fatal(err)
		}
		defer listener.Close()
		go func() {
			if conn, err := listener.Accept(); err == nil {
				_, _ = conn.Read(make([]byte, 1))
				conn.Close()
			}
		}()
		dial, err := cache.AttestedDialer(cache.Attestation{Measurements: []string{measurement}})
		if err != nil {
			t.Fatal(err)
		}
		if _, err = dial(t.Context(), "tcp", listener.Addr().String()); !errors.Is(err, cache.ErrTampered) || !strings.Contains(err.Error(), "vouch") {
			t.Errorf("%.7s: %v", measurement, err)
		}
	}
}
