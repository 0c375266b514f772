package attesttest

import (
	"bytes"
	"crypto/x509"
	"math/big"
	"strings"
	"sync"
	"time"

	"github.com/google/go-configfs-tsm/configfs/configfsi"
	"github.com/google/go-sev-guest/abi"
	"github.com/google/go-sev-guest/kds"
	"github.com/google/go-sev-guest/proto/sevsnp"
	sevtesting "github.com/google/go-sev-guest/testing"
	"github.com/google/go-sev-guest/verify/testdata"
	tdxtesting "github.com/google/go-tdx-guest/testing"

	"github.com/cloakroom/cloakroom/internal/cache/attest"
)

// SNPMeasurement is that of a guest from NewSNP.
var SNPMeasurement = "sev-snp:" + strings.Repeat("ab", abi.MeasurementSize) + ":Milan:3.1.20.209"

var snpLevels = kds.TCBParts{BlSpl: 3, TeeSpl: 1, SnpSpl: 20, UcodeSpl: 209}

// amd is go-sev-guest's fake signer.
var amd = sync.OnceValue(func() *sevtesting.AmdSigner {
	const product = "Milan-B1"
	born := Now.AddDate(-1, 0, 0)
	return must((&sevtesting.AmdSignerBuilder{
		ProductName:     product,
		ArkCreationTime: born, AskCreationTime: born, AsvkCreationTime: born, VcekCreationTime: born, VlekCreationTime: born,
		AskCustom:  sevtesting.CertOverride{SerialNumber: big.NewInt(2)},
		AsvkCustom: sevtesting.CertOverride{SerialNumber: big.NewInt(3)},
		VcekCustom: sevtesting.CertOverride{Extensions: sevtesting.CustomExtensions(snpLevels, make([]byte, abi.ChipIDSize), "", product)},
		VlekCustom: sevtesting.CertOverride{Extensions: sevtesting.CustomExtensions(snpLevels, nil, "cloud", product)},
	}).TestOnlyCertChain())
})

func amdRevocations(until time.Time, revoked ...*x509.Certificate) tdxtesting.HTTPResponse {
	return tdxtesting.HTTPResponse{Body: revocations(authority{amd().Ark, amd().Keys.Ark}, until, revoked...)}
}

var noAMDRevocations = sync.OnceValue(func() tdxtesting.HTTPResponse { return amdRevocations(Now.AddDate(0, 0, 7)) })

// SNP is an SEV-SNP guest, and the AMD that vouches for it. Tests change its fields.
type SNP struct {
	Signer *sevtesting.AmdSigner
	Report *sevsnp.Report
	// Certificates is the host's table.
	Certificates []byte
	Documents    Documents
	Vendors      attest.Vendors
}

// NewSNP returns a guest that passes.
func NewSNP() *SNP {
	signer, report := amd(), must(abi.ReportToProto(testdata.AttestationBytes))
	tcb := uint64(must(kds.ComposeTCBParts(snpLevels)))
	report.ReportedTcb, report.CurrentTcb, report.CommittedTcb, report.LaunchTcb = tcb, tcb, tcb, tcb
	report.Policy = abi.SnpPolicyToBytes(abi.SnpPolicy{SMT: true})
	report.PlatformInfo |= 1 << 5 // the check for memory aliases has passed
	report.Measurement = bytes.Repeat([]byte{0xab}, abi.MeasurementSize)
	documents := Documents{
		kds.CrlLinkByKey("Milan", abi.VcekReportSigner): noAMDRevocations(),
		kds.CrlLinkByKey("Milan", abi.VlekReportSigner): noAMDRevocations(),
	}
	return &SNP{Signer: signer, Report: report, Certificates: must(signer.CertTableBytes()), Documents: documents, Vendors: attest.Vendors{
		AMD: map[attest.AMDChain][]byte{
			{Product: "Milan", Signer: abi.VcekReportSigner}: inPEM(signer.Ask, signer.Ark),
			{Product: "Milan", Signer: abi.VlekReportSigner}: inPEM(signer.Asvk, signer.Ark),
		},
		Fetch: documents.Fetch, Now: func() time.Time { return Now },
	}}
}

// Revoke has AMD revoke the authority for a kind of signer.
func (g *SNP) Revoke(kind abi.ReportSigner) {
	revoked := g.Signer.Ask
	if kind == abi.VlekReportSigner {
		revoked = g.Signer.Asvk
	}
	g.Documents[kds.CrlLinkByKey("Milan", kind)] = amdRevocations(Now.AddDate(0, 0, 7), revoked)
}

// Sign returns the guest's report, for a binding.
func (g *SNP) Sign(binding []byte) []byte {
	g.Report.ReportData = binding
	raw := must(abi.ReportToAbiBytes(g.Report))
	r, s, err := g.Signer.Sign(abi.SignedComponent(raw))
	if err == nil {
		err = abi.SetSignature(r, s, raw)
	}
	return must(raw, err)
}

// Kernel returns the guest's kernel.
func (g *SNP) Kernel() configfsi.Client { return Kernel("sev_guest", g.Sign, g.Certificates) }
