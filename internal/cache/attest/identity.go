package attest

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/google/go-configfs-tsm/configfs/configfsi"
	"github.com/google/go-configfs-tsm/configfs/linuxtsm"
	"github.com/google/go-configfs-tsm/report"
)

// Identity is a key that exists only in this process, and the evidence for it.
type Identity struct {
	Certificate tls.Certificate
	// Measurement is what the report says, in the form that clients expect.
	Measurement string
	// Exposure, if set, is why every client will refuse this guest.
	Exposure error
}

// Kernel returns the kernel's source of reports.
func Kernel() (configfsi.Client, error) {
	kernel, err := linuxtsm.MakeClient()
	if err != nil {
		return nil, fmt.Errorf("this is no AMD SEV-SNP or Intel TDX guest, or it lacks Linux 6.7, "+
			"the sev-guest or tdx-guest module, or a mounted configfs: %w", err)
	}
	return kernel, nil
}

// NewIdentity draws a key, and has the hardware vouch for it. It takes no key
// from its caller, since a report would lend its word to one that others know.
func NewIdentity(kernel configfsi.Client) (Identity, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return Identity{}, err
	}
	publicKey, err := x509.MarshalPKIXPublicKey(key.Public())
	if err != nil {
		return Identity{}, err
	}
	e, err := gather(kernel, bindingOf(publicKey))
	if err != nil {
		return Identity{}, fmt.Errorf("the kernel gave no usable report (it takes root, in an SEV-SNP guest at VMPL 0 "+
			"or a TDX guest whose host runs a quoting service): %w", err)
	}
	c, err := e.claims()
	if err != nil {
		return Identity{}, err
	}
	if !bytes.Equal(c.binding, bindingOf(publicKey)) {
		return Identity{}, errors.New("the report that came back is for another key")
	}
	certificate, err := certify(key, e)
	return Identity{Certificate: certificate, Measurement: c.measurement.String(), Exposure: c.exposure}, err
}

func gather(kernel configfsi.Client, binding []byte) (evidence, error) {
	response, err := report.Get(kernel, &report.Request{InBlob: binding})
	if err != nil {
		return evidence{}, err
	}
	switch provider := strings.TrimSpace(response.Provider); provider {
	case "tdx_guest":
		return evidence{Format: format, Platform: platformTDX, Report: response.OutBlob}, nil
	case "sev_guest":
		// Only this provider has the host's certificates to offer.
		if response, err = report.Get(kernel, &report.Request{InBlob: binding, GetAuxBlob: true}); err != nil {
			return evidence{}, err
		}
		return snpEvidence(response.OutBlob, response.AuxBlob)
	default:
		return evidence{}, fmt.Errorf("its provider is %q", provider)
	}
}

func certify(key *ecdsa.PrivateKey, e evidence) (tls.Certificate, error) {
	encoded, err := asn1.Marshal(e)
	if err == nil {
		_, err = parseEvidence(encoded) // the host chose parts of it, and so its size
	}
	if err != nil {
		return tls.Certificate{}, err
	}
	// The dates mean nothing: a guest's clock is its host's, and the key ends with the process.
	template := &x509.Certificate{
		Subject:         pkix.Name{CommonName: "cloakroom attested cache"},
		NotBefore:       time.Unix(0, 0),
		NotAfter:        time.Date(9999, time.December, 31, 23, 59, 59, 0, time.UTC),
		ExtraExtensions: []pkix.Extension{{Id: evidenceID, Value: encoded}},
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}, err
}
