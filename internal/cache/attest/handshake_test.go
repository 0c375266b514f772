package attest_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/google/go-configfs-tsm/configfs/configfsi"
	"github.com/google/go-sev-guest/abi"
	"github.com/google/go-sev-guest/kds"
	"github.com/google/go-tdx-guest/pcs"
	tdxtesting "github.com/google/go-tdx-guest/testing"

	"github.com/cloakroom/cloakroom/internal/cache/attest"
	"github.com/cloakroom/cloakroom/internal/cache/attest/attesttest"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Beside these, an outcome is a part of the reason for a refusal.
const (
	accepted  = "(accepted)"
	noVerdict = "(no verdict)"
)

// expect runs a handshake with an echo server, and a request if that passes.
func expect(t *testing.T, outcome string, certificate tls.Certificate, vendors attest.Vendors, measurements ...string) {
	t.Helper()
	listener := must(tls.Listen("tcp", "127.0.0.1:0", &tls.Config{Certificates: []tls.Certificate{certificate}}))
	defer listener.Close()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			defer conn.Close()
			_, _ = io.Copy(conn, conn)
		}
	}()
	conn, err := must(attest.NewDialer(vendors, measurements, nil)).DialContext(t.Context(), "tcp", listener.Addr().String())
	refused := errors.Is(err, integrity.ErrTampered)
	switch {
	case err == nil && outcome == accepted:
		defer conn.Close()
		echo := make([]byte, must(conn.Write([]byte("ping"))))
		if _, err := io.ReadFull(conn, echo); string(echo) != "ping" {
			t.Errorf("the echo is %q, %v", echo, err)
		}
	case err != nil && !refused && outcome == noVerdict, refused && strings.Contains(err.Error(), outcome):
	default:
		t.Errorf("got %v, want %s", err, outcome)
	}
}

func certificateOf(kernel configfsi.Client) tls.Certificate {
	return must(attest.NewIdentity(kernel)).Certificate
}

func TestSNPHandshake(t *testing.T) {
	type guest = attesttest.SNP
	vlek := abi.ComposeSignerInfo(abi.SignerInfo{SigningKey: abi.VlekReportSigner})
	list := kds.CrlLinkByKey("Milan", abi.VcekReportSigner)
	const microcode = 1 << 56
	for name, c := range map[string]struct {
		change  func(*guest)
		outcome string
	}{
		"VCEK":                {func(*guest) {}, accepted},
		"VLEK":                {func(g *guest) { g.Report.SignerInfo = vlek }, accepted},
		"newer firmware":      {func(g *guest) { g.Report.CurrentTcb += microcode }, accepted},
		"wrong measurement":   {func(g *guest) { g.Report.Measurement[47]++ }, "not an expected one"},
		"debug":               {func(g *guest) { g.Report.Policy |= 1 << 19 }, "debug guest"},
		"migration":           {func(g *guest) { g.Report.Policy |= 1 << 18 }, "migration agent"},
		"VMPL":                {func(g *guest) { g.Report.Vmpl = 1 }, "VMPL 1"},
		"no alias check":      {func(g *guest) { g.Report.PlatformInfo &^= 1 << 5 }, "memory aliases"},
		"newer platform bits": {func(g *guest) { g.Report.PlatformInfo |= 1 << 6 }, accepted},
		"old at launch":       {func(g *guest) { g.Report.LaunchTcb -= microcode }, "3.1.20.208, and must"},
		"old now":             {func(g *guest) { g.Report.CurrentTcb-- }, "2.1.20.209, and must"},
		"old is committed":    {func(g *guest) { g.Report.CommittedTcb += microcode - 1 }, "2.1.20.209, and must"},
		"old signer":          {func(g *guest) { g.Report.ReportedTcb += microcode }, "other patch levels"},
		"AMD's real roots":    {func(g *guest) { g.Vendors.AMD = attest.RealVendors().AMD }, "AMD does not vouch"},
		"broken chain":        {func(g *guest) { flip(g.Certificates, g.Signer.Vcek.Signature) }, "AMD does not vouch"},
		"expired signer":      {func(g *guest) { g.Vendors.Now = after(8 * 365) }, "AMD does not vouch"},
		"revoked":             {func(g *guest) { g.Revoke(abi.VcekReportSigner) }, "revoked"},
		"revoked VLEK":        {func(g *guest) { g.Report.SignerInfo = vlek; g.Revoke(abi.VlekReportSigner) }, "revoked"},
		"no list":             {func(g *guest) { delete(g.Documents, list) }, noVerdict},
		"outdated list":       {func(g *guest) { g.Vendors.Now = after(8) }, noVerdict},
		"another root's list": {func(g *guest) { g.Documents[list] = attesttest.NewTDX().Documents[pcs.PckCrlURL("platform")] }, noVerdict},
	} {
		t.Run(name, func(t *testing.T) {
			g := attesttest.NewSNP()
			c.change(g)
			expect(t, c.outcome, certificateOf(g.Kernel()), g.Vendors, attesttest.TDXMeasurement, attesttest.SNPMeasurement)
		})
	}
}

// flip changes a part of whole.
func flip(whole, part []byte) { whole[strings.Index(string(whole), string(part))] ^= 1 }

func after(days int) func() time.Time {
	return func() time.Time { return attesttest.Now.AddDate(0, 0, days) }
}

func TestLevelsCountOnlyForTheirProduct(t *testing.T) {
	g := attesttest.NewSNP()
	expect(t, "not an expected one", certificateOf(g.Kernel()), g.Vendors, strings.Replace(attesttest.SNPMeasurement, "Milan", "Genoa", 1))
	e := attest.Evidence{Platform: "sev-snp", Report: g.Sign(make([]byte, 64)), Product: "Genoa", Signer: g.Signer.Vcek.Raw}
	g.Vendors.AMD[attest.AMDChain{Product: "Genoa"}] = attest.RealVendors().AMD[attest.AMDChain{Product: "Genoa"}]
	wantError(t, g.Vendors.Authenticate(e), "AMD does not vouch")
}

func TestMitigations(t *testing.T) {
	for name, c := range map[string]struct {
		launch, current uint64
		wanted, outcome string
	}{
		"none asked for":   {0xb, 0xb, "", accepted},
		"more than wanted": {0xb, 0xf, ":0x3", accepted},
		"one missing":      {0xb, 0xb, ":0x12", "mitigations 0x10"},
		"after the launch": {0x1, 0x3, ":0x2", "mitigations 0x2"},
		"lost since":       {0x3, 0x1, ":0x2", "mitigations 0x2"},
	} {
		t.Run(name, func(t *testing.T) {
			g := attesttest.NewSNP()
			g.Report.LaunchMitVector, g.Report.CurrentMitVector = c.launch, c.current
			identity := must(attest.NewIdentity(g.Kernel()))
			expect(t, c.outcome, identity.Certificate, g.Vendors, attesttest.SNPMeasurement+c.wanted)
			expect(t, accepted, identity.Certificate, g.Vendors, identity.Measurement)
		})
	}
}

func TestAMissingVCEKIsFetched(t *testing.T) {
	g := attesttest.NewSNP()
	e := attest.Evidence{Platform: "sev-snp", Report: g.Sign(make([]byte, 64)), Product: "Milan"}
	wantError(t, g.Vendors.Authenticate(e), "no document")
	url := kds.VCEKCertURL("Milan", g.Report.GetChipId(), kds.TCBVersion(g.Report.GetReportedTcb()))
	g.Documents[url] = tdxtesting.HTTPResponse{Body: g.Signer.Vcek.Raw}
	if err := g.Vendors.Authenticate(e); err != nil {
		t.Error(err)
	}
}

func TestTDXHandshake(t *testing.T) {
	type guest = attesttest.TDX
	for name, c := range map[string]struct {
		change  func(*guest)
		outcome string
	}{
		"sound":             {func(*guest) {}, accepted},
		"wrong MRTD":        {func(g *guest) { g.Quote.TdQuoteBody.MrTd[0]++ }, "not an expected one"},
		"wrong RTMR0":       {func(g *guest) { g.Quote.TdQuoteBody.Rtmrs[0][0]++ }, "not an expected one"},
		"wrong RTMR3":       {func(g *guest) { g.Quote.TdQuoteBody.Rtmrs[3][47]++ }, "not an expected one"},
		"debug":             {func(g *guest) { g.Quote.TdQuoteBody.TdAttributes[0] |= 1 }, "debug guest"},
		"profiling":         {func(g *guest) { g.Quote.TdQuoteBody.TdAttributes[0] |= 1 << 5 }, "debug guest"},
		"migration":         {func(g *guest) { g.Quote.TdQuoteBody.TdAttributes[3] |= 1 << 5 }, "migration agent"},
		"unknown attribute": {func(g *guest) { g.Quote.TdQuoteBody.TdAttributes[5] |= 1 }, "unknown attributes"},
		"Intel's real root": {func(g *guest) { g.Vendors.Intel = attest.RealVendors().Intel }, "not vouched for"},
		"broken chain":      {func(g *guest) { g.Vendors.Intel = attesttest.NewTDX().Vendors.Intel }, "not vouched for"},
		"another enclave":   {func(g *guest) { g.Enclave().QeReport.MrSigner[0]++ }, "MRSIGNER"},
		"old firmware":      {func(g *guest) { g.Quote.TdQuoteBody.TeeTcbSvn[0]-- }, "TCB status"},
		"revoked":           {(*guest).Revoke, "revoked"},
		"no collateral":     {func(g *guest) { delete(g.Documents, pcs.QeIdentityURL()) }, noVerdict},
		"no list":           {func(g *guest) { delete(g.Documents, pcs.PckCrlURL("platform")) }, noVerdict},
		"old collateral":    {func(g *guest) { g.Vendors.Now = after(30) }, noVerdict},
	} {
		t.Run(name, func(t *testing.T) {
			g := attesttest.NewTDX()
			c.change(g)
			expect(t, c.outcome, certificateOf(g.Kernel()), g.Vendors, attesttest.SNPMeasurement, attesttest.TDXMeasurement)
		})
	}
}

func TestASwappedKeyIsRefused(t *testing.T) {
	snp, tdx := attesttest.NewSNP(), attesttest.NewTDX()
	for measurement, g := range map[string]struct {
		kernel  configfsi.Client
		vendors attest.Vendors
	}{attesttest.SNPMeasurement: {snp.Kernel(), snp.Vendors}, attesttest.TDXMeasurement: {tdx.Kernel(), tdx.Vendors}} {
		identity, key := must(attest.NewIdentity(g.kernel)), must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
		if identity.Measurement != measurement {
			t.Errorf("the server would log %s", identity.Measurement)
		}
		around := func(template *x509.Certificate) tls.Certificate {
			der := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
			return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}
		}
		genuine := identity.Certificate.Certificate
		copied := around(&x509.Certificate{ExtraExtensions: must(x509.ParseCertificate(genuine[0])).Extensions})
		expect(t, "for another key", copied, g.vendors, measurement)
		copied.Certificate = append(copied.Certificate, genuine...)
		expect(t, "for another key", copied, g.vendors, measurement)
		expect(t, noVerdict, tls.Certificate{Certificate: genuine, PrivateKey: key}, g.vendors, measurement) // TLS itself fails
		expect(t, "holds no evidence", around(new(x509.Certificate)), g.vendors, measurement)
	}
}
