package attest_test

import (
	"crypto/tls"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"sync/atomic"
	"testing"

	"github.com/google/go-sev-guest/kds"
	tdxtesting "github.com/google/go-tdx-guest/testing"

	"github.com/cloakroom/cloakroom/internal/cache/attest"
	"github.com/cloakroom/cloakroom/internal/cache/attest/attesttest"
)

func TestAVendorsErrorPageIsNoAlarmAndIsNotKept(t *testing.T) {
	snp, bare, tdx := attesttest.NewSNP(), attesttest.NewSNP(), attesttest.NewTDX()
	documents := maps.Clone(snp.Documents)
	maps.Copy(documents, tdx.Documents)
	documents[kds.VCEKCertURL("Milan", bare.Report.GetChipId(), kds.TCBVersion(bare.Report.GetReportedTcb()))] = tdxtesting.HTTPResponse{Body: bare.Signer.Vcek.Raw}

	var down atomic.Bool
	vendor := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if down.Load() {
			_, _ = io.WriteString(w, "<h1>Back soon</h1>")
			return
		}
		document := documents[r.FormValue("url")]
		maps.Copy(w.Header(), document.Header)
		_, _ = w.Write(document.Body)
	}))
	defer vendor.Close()
	local := func(address string) string { return vendor.URL + "?url=" + url.QueryEscape(address) }

	for name, g := range map[string]struct {
		certificate tls.Certificate
		vendors     attest.Vendors
	}{
		"AMD's list": {certificateOf(snp.Kernel()), snp.Vendors},
		"AMD's VCEK": {must(attest.Bare(bare.Sign)), bare.Vendors},
		"Intel":      {certificateOf(tdx.Kernel()), tdx.Vendors},
	} {
		t.Run(name, func(t *testing.T) {
			vendors := g.vendors.Through(local)
			// The last step shows that sound answers are kept.
			for _, step := range []struct {
				down    bool
				outcome string
			}{{true, noVerdict}, {false, accepted}, {true, accepted}} {
				down.Store(step.down)
				expect(t, step.outcome, g.certificate, vendors, attesttest.SNPMeasurement, attesttest.TDXMeasurement)
			}
		})
	}
}
