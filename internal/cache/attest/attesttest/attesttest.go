// Package attesttest is fake hardware and fake vendors, for tests alone. Nothing
// in it uses the network.
package attesttest

import (
	"context"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"math/big"
	"net/http"
	"os"
	"time"

	"github.com/google/go-configfs-tsm/configfs/configfsi"
	"github.com/google/go-configfs-tsm/configfs/faketsm"
	tdxtesting "github.com/google/go-tdx-guest/testing"
)

// Now is a time at which the libraries' samples, and all that is made here, are valid.
var Now = time.Date(2023, time.July, 1, 1, 0, 0, 0, time.UTC)

// Documents is a vendor's service, by URL.
type Documents map[string]tdxtesting.HTTPResponse

// Fetch is an attest.Fetch.
func (d Documents) Fetch(_ context.Context, url string) (http.Header, []byte, error) {
	document, ok := d[url]
	if !ok {
		return nil, nil, fmt.Errorf("there is no document at %s", url)
	}
	return document.Header, document.Body, nil
}

// Kernel is a configfs-tsm. Without certificates it has no auxblob, like TDX's.
func Kernel(provider string, report func(binding []byte) []byte, certificates []byte) configfsi.Client {
	subsystem := faketsm.ReportV7(0)
	subsystem.ReadAttr = func(entry *faketsm.ReportEntry, name string) ([]byte, error) {
		switch {
		case name == "provider":
			return []byte(provider + "\n"), nil
		case name == "outblob":
			return report(entry.InAttrs["inblob"].Value), nil
		case name == "auxblob" && certificates != nil:
			return certificates, nil
		}
		return nil, os.ErrNotExist
	}
	return &faketsm.Client{Subsystems: map[string]configfsi.Client{"report": subsystem}}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func inPEM(certificates ...*x509.Certificate) (text []byte) {
	for _, certificate := range certificates {
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.Raw})...)
	}
	return text
}

func revocations(by authority, until time.Time, revoked ...*x509.Certificate) []byte {
	list := &x509.RevocationList{Number: big.NewInt(1), ThisUpdate: until.AddDate(0, -1, 0), NextUpdate: until}
	for _, certificate := range revoked {
		list.RevokedCertificateEntries = append(list.RevokedCertificateEntries,
			x509.RevocationListEntry{SerialNumber: certificate.SerialNumber, RevocationTime: list.ThisUpdate})
	}
	return must(x509.CreateRevocationList(rand.Reader, list, by.certificate, by.key))
}
