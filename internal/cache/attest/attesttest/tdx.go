package attesttest

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/hex"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/google/go-configfs-tsm/configfs/configfsi"
	"github.com/google/go-tdx-guest/abi"
	"github.com/google/go-tdx-guest/pcs"
	"github.com/google/go-tdx-guest/proto/tdx"
	tdxtesting "github.com/google/go-tdx-guest/testing"
	"github.com/google/go-tdx-guest/testing/testdata"

	"github.com/cloakroom/cloakroom/internal/cache/attest"
)

// TDXMeasurement is that of a guest from NewTDX.
var TDXMeasurement = "tdx:" + strings.Join([]string{register("a0"), register("b0"), register("b1"), register("b2"), register("b3")}, ":")

func register(pair string) string { return strings.Repeat(pair, abi.RtmrSize) }

var sgxLevels = regexp.MustCompile(`"sgxtcbcomponents":\[.*?\]`)

const rootRevocationsURL = "https://intel.invalid/root.der"

// TDX is a TDX guest, and the Intel that vouches for it. go-tdx-guest has no
// signer, so this signs its sample quote and collateral anew, under a new root.
type TDX struct {
	Quote     *tdx.QuoteV4
	Documents Documents
	Vendors   attest.Vendors

	root, platform, pck, collateral authority
}

type authority struct {
	certificate *x509.Certificate
	key         crypto.Signer
}

func newKey() *ecdsa.PrivateKey { return must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }

// issue makes a root if it is called on nothing.
func (a authority) issue(name string, extensions []pkix.Extension) authority {
	key := newKey()
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, NotBefore: Now.AddDate(-1, 0, 0), NotAfter: Now.AddDate(1, 0, 0),
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageCRLSign,
		CRLDistributionPoints: []string{rootRevocationsURL}, ExtraExtensions: extensions,
	}
	if a.key == nil {
		a = authority{template, key}
	}
	return authority{must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, template, a.certificate, key.Public(), a.key)))), key}
}

func sign(key crypto.Signer, message []byte) []byte {
	digest := sha256.Sum256(message)
	r, s, err := ecdsa.Sign(rand.Reader, key.(*ecdsa.PrivateKey), digest[:])
	return append(must(r, err).FillBytes(make([]byte, 32)), s.FillBytes(make([]byte, 32))...)
}

// NewTDX returns a guest that passes.
func NewTDX() *TDX {
	g := &TDX{Quote: must(abi.QuoteToProto(testdata.RawQuote)).(*tdx.QuoteV4)}
	g.Quote.ExtraBytes = nil
	body := g.Quote.GetTdQuoteBody()
	body.MrTd = must(hex.DecodeString(register("a0")))
	for i := range body.GetRtmrs() {
		body.Rtmrs[i] = must(hex.DecodeString(register(fmt.Sprint("b", i))))
	}
	body.TeeTcbSvn[2] = 5

	chain := g.Enclave().GetPckCertificateChainData()
	sample, _ := pem.Decode(chain.GetPckCertChain())
	g.root = authority{}.issue("Intel SGX Root CA", nil)
	g.platform = g.root.issue("Intel SGX PCK Platform CA", nil)
	g.collateral = g.root.issue("Intel SGX TCB Signing", nil)
	g.pck = g.platform.issue("Intel SGX PCK Certificate", must(x509.ParseCertificate(sample.Bytes)).Extensions)
	chain.PckCertChain = inPEM(g.pck.certificate, g.platform.certificate, g.root.certificate)
	growth := uint32(len(chain.GetPckCertChain())) - chain.GetSize()
	chain.Size += growth
	g.Quote.SignedData.CertificationData.Size += growth
	g.Quote.SignedDataSize += growth

	// The sample's processor is behind the sample's levels.
	levels := sgxLevels.ReplaceAll(testdata.TcbInfoBody, []byte(`"sgxtcbcomponents":[{}`+strings.Repeat(",{}", 15)+"]"))
	g.Documents = Documents{
		pcs.TcbInfoURL("50806f000000"): g.resign("Tcb-Info-Issuer-Chain", "tcbInfo", levels),
		pcs.QeIdentityURL():            g.resign("Sgx-Enclave-Identity-Issuer-Chain", "enclaveIdentity", testdata.QeIdentityBody),
		rootRevocationsURL:             {Body: revocations(g.root, Now.AddDate(0, 0, 7))},
	}
	g.revoke()
	g.Vendors = attest.Vendors{Intel: x509.NewCertPool(), Fetch: g.Documents.Fetch, Now: func() time.Time { return Now }}
	g.Vendors.Intel.AddCert(g.root.certificate)
	return g
}

func (g *TDX) issuedBy(header string, issuer authority, body []byte) tdxtesting.HTTPResponse {
	chain := url.QueryEscape(string(inPEM(issuer.certificate, g.root.certificate)))
	return tdxtesting.HTTPResponse{Header: map[string][]string{header: {chain}}, Body: body}
}

func (g *TDX) resign(header, field string, sample []byte) tdxtesting.HTTPResponse {
	var fields map[string]json.RawMessage
	err := json.Unmarshal(sample, &fields)
	content := must(fields[field], err)
	return g.issuedBy(header, g.collateral, fmt.Appendf(nil, `{%q:%s,"signature":"%x"}`, field, content, sign(g.collateral.key, content)))
}

func (g *TDX) revoke(revoked ...*x509.Certificate) {
	list := revocations(g.platform, Now.AddDate(0, 0, 7), revoked...)
	g.Documents[pcs.PckCrlURL("platform")] = g.issuedBy("Sgx-Pck-Crl-Issuer-Chain", g.platform, list)
}

// Revoke has Intel revoke the processor's certificate.
func (g *TDX) Revoke() { g.revoke(g.pck.certificate) }

// Enclave returns the quoting enclave's part of the quote.
func (g *TDX) Enclave() *tdx.QEReportCertificationData {
	return g.Quote.GetSignedData().GetCertificationData().GetQeReportCertificationData()
}

// Sign returns the guest's quote, for a binding.
func (g *TDX) Sign(binding []byte) []byte {
	key, signed, enclave := newKey(), g.Quote.GetSignedData(), g.Enclave()
	g.Quote.TdQuoteBody.ReportData = binding
	signed.EcdsaAttestationKey = must(key.PublicKey.Bytes())[1:]
	signed.Signature = sign(key, slices.Concat(must(abi.HeaderToAbiBytes(g.Quote.GetHeader())), must(abi.TdQuoteBodyToAbiBytes(g.Quote.GetTdQuoteBody()))))
	digest := sha256.Sum256(slices.Concat(signed.GetEcdsaAttestationKey(), enclave.GetQeAuthData().GetData()))
	enclave.QeReport.ReportData = append(digest[:], make([]byte, 32)...)
	enclave.QeReportSignature = sign(g.pck.key, must(abi.EnclaveReportToAbiBytes(enclave.GetQeReport())))
	return must(abi.QuoteToAbiBytes(g.Quote))
}

// Kernel returns the guest's kernel.
func (g *TDX) Kernel() configfsi.Client { return Kernel("tdx_guest", g.Sign, nil) }
