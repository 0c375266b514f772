package attest

import (
	"context"
	"crypto/x509"
	_ "embed"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/google/go-sev-guest/abi"
	"github.com/google/go-sev-guest/verify/trust"
)

const (
	documentLife = time.Hour
	maxDocument  = 1 << 20
	maxDocuments = 256
)

// intelRoot is the Intel SGX Root CA. go-tdx-guest has it too, but says so on
// standard output at each use.
//
//go:embed intel_root.pem
var intelRoot []byte

// Vendors is whom a client believes. Only tests have others than RealVendors.
type Vendors struct {
	// AMD holds an authority and its root, in PEM.
	AMD   map[AMDChain][]byte
	Intel *x509.CertPool
	Fetch Fetch
	// Forget, if set, has Fetch ask anew for a document that proved useless.
	Forget func(ctx context.Context, url string)
	Now    func() time.Time
}

// AMDChain names one of AMD's authorities.
type AMDChain struct {
	Product string
	Signer  abi.ReportSigner
}

// Fetch gets a certificate, a revocation list or a list of patch levels from a vendor.
type Fetch func(ctx context.Context, url string) (http.Header, []byte, error)

// RealVendors has the roots that are built in, and asks AMD's and Intel's services.
func RealVendors() Vendors {
	intel := x509.NewCertPool()
	intel.AppendCertsFromPEM(intelRoot)
	kept := newDocuments(time.Now)
	return Vendors{
		AMD: map[AMDChain][]byte{
			{"Milan", abi.VcekReportSigner}: trust.AskArkMilanVcekBytes,
			{"Milan", abi.VlekReportSigner}: trust.AskArkMilanVlekBytes,
			{"Genoa", abi.VcekReportSigner}: trust.AskArkGenoaVcekBytes,
			{"Genoa", abi.VlekReportSigner}: trust.AskArkGenoaVlekBytes,
		},
		Intel: intel, Fetch: kept.fetch, Forget: kept.forget, Now: time.Now,
	}
}

// documents spares the vendors, who limit their rates, a request for each connection.
type documents struct {
	now   func() time.Time
	turn  chan struct{} // a lock that can be given up on
	byURL map[string]document
}

type document struct {
	header  http.Header
	body    []byte
	expires time.Time
}

func newDocuments(now func() time.Time) *documents {
	return &documents{now: now, turn: make(chan struct{}, 1), byURL: map[string]document{}}
}

func (d *documents) fetch(ctx context.Context, url string) (http.Header, []byte, error) {
	select {
	case d.turn <- struct{}{}:
		defer func() { <-d.turn }()
	case <-ctx.Done():
		return nil, nil, ctx.Err()
	}
	if kept, ok := d.byURL[url]; ok && d.now().Before(kept.expires) {
		return kept.header, kept.body, nil
	}
	header, body, err := download(ctx, url)
	if err != nil {
		return nil, nil, err
	}
	if len(d.byURL) >= maxDocuments {
		clear(d.byURL)
	}
	d.byURL[url] = document{header, body, d.now().Add(documentLife)}
	return header, body, nil
}

func (d *documents) forget(ctx context.Context, url string) {
	select {
	case d.turn <- struct{}{}:
		delete(d.byURL, url)
		<-d.turn
	case <-ctx.Done():
	}
}

func download(ctx context.Context, url string) (http.Header, []byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, nil, err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, nil, err
	}
	defer response.Body.Close() //nolint:errcheck // it was only read
	if response.StatusCode != http.StatusOK {
		return nil, nil, fmt.Errorf("%s answered %s", request.URL.Host, response.Status)
	}
	body, err := io.ReadAll(io.LimitReader(response.Body, maxDocument+1))
	if len(body) > maxDocument {
		return nil, nil, fmt.Errorf("%s sent more than %d bytes", request.URL.Host, maxDocument)
	}
	return response.Header, body, err
}
