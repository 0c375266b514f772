package attest_test

import (
	"bytes"
	"strings"
	"testing"
	"time"

	snpsample "github.com/google/go-sev-guest/verify/testdata"
	tdxtesting "github.com/google/go-tdx-guest/testing"
	tdxsample "github.com/google/go-tdx-guest/testing/testdata"

	"github.com/cloakroom/cloakroom/internal/cache/attest"
	"github.com/cloakroom/cloakroom/internal/cache/attest/attesttest"
)

// These came from real hardware.
var (
	realSNP = attest.Evidence{Format: 1, Platform: "sev-snp", Report: snpsample.AttestationBytes, Product: "Milan", Signer: snpsample.VcekBytes}
	realTDX = attest.Evidence{Format: 1, Platform: "tdx", Report: tdxsample.RawQuote}
)

// offline has the shipped roots, a fixed clock, and Intel's answers as they were recorded.
func offline() attest.Vendors {
	vendors := attest.RealVendors()
	vendors.Fetch = attesttest.Documents(tdxtesting.TestGetter.Responses).Fetch
	vendors.Now = func() time.Time { return attesttest.Now }
	return vendors
}

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got %v, want %q", err, part)
	}
}

func TestRealSNPSample(t *testing.T) {
	const measurement = "sev-snp:b07af9620f3b839b47996422ddec6058338951d984e312115131ea82705eaf5b6bdf8a9ece31a5a608eb0cf2e4872b01:Milan:2.0.5.68"
	if got, _, err := attest.Claims(realSNP); got != measurement {
		t.Errorf("got %s, %v", got, err)
	}
	binding := append([]byte{1, 2, 3, 4, 5}, make([]byte, 59)...)
	wantError(t, must(attest.NewDialer(offline(), []string{measurement}, nil)).Judge(realSNP, binding), "debug guest")
	// No list of AMD's was recorded. It is asked for last, once chain and signature have passed.
	wantError(t, offline().Authenticate(realSNP), "/vcek/v1/Milan/crl")

	for offset := 0; offset < 0x2a0+144; offset += 23 {
		changed := realSNP
		changed.Report = bytes.Clone(realSNP.Report)
		changed.Report[offset] ^= 8
		if err := offline().Authenticate(changed); err == nil || strings.Contains(err.Error(), "/crl") {
			t.Errorf("a change at %#x: %v", offset, err)
		}
	}
}

func TestRealTDXSample(t *testing.T) {
	measurement, binding, err := attest.Claims(realTDX)
	if !strings.HasPrefix(measurement, "tdx:6363b8043668a3ad953278e10389574d") {
		t.Fatalf("got %s, %v", measurement, err)
	}
	dialer := must(attest.NewDialer(offline(), []string{measurement}, nil))
	// Chain, signatures and revocation lists pass, but the sample's firmware is older than Intel allows.
	wantError(t, dialer.Judge(realTDX, binding), "no matching TCB level")
	wantError(t, dialer.Judge(realTDX, make([]byte, 64)), "for another key")

	for offset := 0; offset < 632; offset += 23 {
		changed := realTDX
		changed.Report = bytes.Clone(realTDX.Report)
		changed.Report[offset] ^= 1
		wantError(t, offline().Authenticate(changed), "not vouched for")
	}
}
