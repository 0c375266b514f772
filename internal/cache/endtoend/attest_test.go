package endtoend

import (
	"crypto/tls"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/attest"
	"github.com/cloakroom/cloakroom/internal/cache/attest/attesttest"
)

// Fake evidence fails at its chain, before any vendor would be asked.
func TestTheTunnelRefusesFakeEvidence(t *testing.T) {
	identity, err := attest.NewIdentity(attesttest.NewTDX().Kernel())
	check(t, err)
	listener, err := tls.Listen("tcp", "127.0.0.1:0", &tls.Config{Certificates: []tls.Certificate{identity.Certificate}})
	check(t, err)
	defer listener.Close()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			_, _ = conn.Read(make([]byte, 1))
			conn.Close()
		}
	}()
	output := cloakroom(t, 3, "cache connect --listen 0 --server "+listener.Addr().String()+" --measurement "+identity.Measurement)
	expectText(t, output, "not vouched for by Intel")
	expectNoText(t, output, "serving the tunnel")
}

func TestNoFakeSignerIsLinkedIn(t *testing.T) {
	const module = "github.com/cloakroom/cloakroom/"
	packages, err := exec.Command("go", "list", "-deps", module+"cmd/cloakroom", module+"cache").Output()
	check(t, err)
	expectText(t, string(packages), "go-sev-guest/verify")
	expectNoText(t, string(packages), "attesttest", "-guest/testing", "faketsm")
}

func TestAttestRefusesToStartWithoutTheHardware(t *testing.T) {
	if _, err := attest.Kernel(); err == nil {
		t.Skip("this is a confidential VM")
	}
	arena := filepath.Join(t.TempDir(), "arena")
	expectText(t, cloakroom(t, 1, "cache serve --attest -p -1 --arena "+arena), "cannot attest: this is no AMD SEV-SNP or Intel TDX guest")
	if _, err := os.Stat(arena); err == nil {
		t.Error("the arena was made")
	}
}
