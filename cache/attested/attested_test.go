package attested_test

import (
	"crypto/tls"
	"errors"
	"log"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/bradfitz/gomemcache/memcache"
	"github.com/google/go-configfs-tsm/configfs/configfsi"

	"github.com/cloakroom/cloakroom/cache"
	"github.com/cloakroom/cloakroom/cache/attested"
	"github.com/cloakroom/cloakroom/internal/cache/attest"
	"github.com/cloakroom/cloakroom/internal/cache/attest/attesttest"
)

func ExampleDialer() {
	dial, err := attested.Dialer(attested.Config{Measurements: []string{os.Getenv("MEASUREMENT")}})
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
func TestTheDialerBelievesNoFakeSigner(t *testing.T) {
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
		dial, err := attested.Dialer(attested.Config{Measurements: []string{measurement}})
		if err != nil {
			t.Fatal(err)
		}
		if _, err = dial(t.Context(), "tcp", listener.Addr().String()); !errors.Is(err, cache.ErrTampered) || !strings.Contains(err.Error(), "vouch") {
			t.Errorf("%.7s: %v", measurement, err)
		}
	}
}

func TestPackageCacheBringsNoneOfTheSideEffects(t *testing.T) {
	packages, err := exec.Command("go", "list", "-deps", "..").Output()
	if err != nil || !strings.HasSuffix(string(packages), "/cloakroom/cache\n") {
		t.Fatalf("got %q, %v", packages, err)
	}
	for _, unwanted := range []string{"-guest/", "google/logger", "protobuf"} {
		if strings.Contains(string(packages), unwanted) {
			t.Errorf("package cache imports %s", unwanted)
		}
	}
}
