package attest_test

import (
	"bytes"
	"crypto/x509"
	"encoding/asn1"
	"encoding/binary"
	"os"
	"strings"
	"testing"

	"github.com/google/go-sev-guest/abi"

	"github.com/cloakroom/cloakroom/internal/cache/attest"
	"github.com/cloakroom/cloakroom/internal/cache/attest/attesttest"
)

// Neither sample passes, so no change to one may.
func FuzzEvidence(f *testing.F) {
	f.Add(must(asn1.Marshal(realSNP)))
	f.Add(must(asn1.Marshal(realTDX)))
	vendors := offline()
	f.Fuzz(func(t *testing.T, der []byte) {
		e, err := attest.ParseEvidence(der)
		if err != nil {
			return
		}
		measurement, binding, err := attest.Claims(e)
		if err != nil {
			return
		}
		if _, err := attest.NewDialer(vendors, []string{measurement}, nil); err != nil || len(binding) != 64 {
			t.Fatalf("%s, with a binding of %d bytes: %v", measurement, len(binding), err)
		}
		if vendors.Authenticate(e) == nil {
			t.Fatal("it passed")
		}
	})
}

func TestMalformedEvidence(t *testing.T) {
	overlong := bytes.Clone(realTDX.Report)
	binary.LittleEndian.PutUint16(overlong[1218:], 0xffff) // the length of the enclave's data
	for reason, e := range map[string]attest.Evidence{
		"has format 2":         {Format: 2},
		"the limit is":         {Format: 1, Report: make([]byte, 32<<10)},
		`"sgx" is unknown`:     {Format: 1, Platform: "sgx"},
		"has 3 bytes":          {Format: 1, Platform: "sev-snp", Report: []byte("abc")},
		"only Milan and Genoa": {Format: 1, Platform: "sev-snp", Report: realSNP.Report, Product: "Turin"},
		"no TDX quote":         {Format: 1, Platform: "tdx", Report: realSNP.Report},
		"report is malformed":  {Format: 1, Platform: "tdx", Report: overlong},
	} {
		parsed, err := attest.ParseEvidence(must(asn1.Marshal(e)))
		if err == nil {
			_, _, err = attest.Claims(parsed)
		}
		wantError(t, err, reason)
	}
}

// The stored certificate is from a host without the alias check, which is its only fault.
func TestFormat1IsStillRead(t *testing.T) {
	g := attesttest.NewSNP()
	certificate := must(x509.ParseCertificate(must(os.ReadFile("testdata/format1.der"))))
	wantError(t, must(attest.NewDialer(g.Vendors, []string{attesttest.SNPMeasurement}, nil)).Verify(certificate), "memory aliases")
	e := must(attest.EvidenceIn(certificate))
	if got, _, err := attest.Claims(e); got != attesttest.SNPMeasurement {
		t.Errorf("Claims = %s, %v, want %s", got, err, attesttest.SNPMeasurement)
	}
	if err := g.Vendors.Authenticate(e); err != nil {
		t.Errorf("Authenticate = %v, want nil", err)
	}
}

func TestAServerNeedsASoundReport(t *testing.T) {
	g := attesttest.NewSNP()
	_, err := attest.NewIdentity(attesttest.Kernel("arm_cca_guest", g.Sign, nil))
	wantError(t, err, `its provider is "arm_cca_guest"`)
	_, err = attest.NewIdentity(attesttest.Kernel("sev_guest", func([]byte) []byte { return realSNP.Report }, g.Certificates))
	wantError(t, err, "for another key")

	const vcekLength = 2*abi.CertTableEntrySize + abi.GUIDSize + 4
	binary.LittleEndian.PutUint32(g.Certificates[vcekLength:], 1<<32-1)
	_, err = attest.NewIdentity(g.Kernel())
	wantError(t, err, "cut short")
}

func TestMeasurementsAsTyped(t *testing.T) {
	g := attesttest.NewSNP()
	expect(t, accepted, certificateOf(g.Kernel()), g.Vendors, " "+strings.ToUpper(attesttest.SNPMeasurement)+"\r\n")

	digest := strings.Repeat("ab", 48)
	for text, reason := range map[string]string{
		"":                                       "a measurement is",
		digest:                                   "a measurement is",
		"tdx:" + digest:                          "RTMR0",
		"sev-snp:" + digest:                      "MICROCODE",
		"sev-snp:abcd:Milan:1.2.3.4":             "96 hex digits",
		"sev-snp:" + digest + ":Rome:1.2.3.4":    "Milan or Genoa",
		"sev-snp:" + digest + ":Milan:1.2.3.4:4": "a mask in hex",
		"sev-snp:" + digest + ":Milan:1.2.3":     "four numbers",
		"sev-snp:" + digest + ":Milan:1.2.3.256": "four numbers",
	} {
		_, err := attest.NewDialer(g.Vendors, []string{attesttest.TDXMeasurement, text}, nil)
		wantError(t, err, reason)
	}
	_, err := attest.NewDialer(g.Vendors, nil, nil)
	wantError(t, err, "a measurement is needed")
}
