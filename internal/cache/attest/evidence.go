// Package attest proves to a client that a TLS key lives in a confidential VM
// (AMD SEV-SNP or Intel TDX) that runs what the client expects.
//
// The server draws a key, has the hardware sign a report whose 64 free bytes are
// a hash of that key, and puts the report into a self-signed certificate:
//
//	Evidence ::= SEQUENCE {
//	    format    INTEGER,       -- 1
//	    platform  UTF8String,    -- "sev-snp" or "tdx"
//	    report    OCTET STRING,  -- an SEV-SNP report, or a TDX quote
//	    product   UTF8String,    -- SEV-SNP: whose root to check against
//	    signer    OCTET STRING } -- SEV-SNP: the VCEK or VLEK, if the host gave it
//
// The report has no nonce. The handshake shows that the peer holds the key now,
// and the key never leaves the process that asked for the report.
package attest

import (
	"crypto/sha512"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"fmt"
)

const (
	format = 1
	// maxEvidence is several times the largest real evidence, a TDX quote of 5 to 8 KiB.
	maxEvidence = 32 << 10

	platformSNP = "sev-snp"
	platformTDX = "tdx"
)

// evidenceID is a random GUID, under the arc that Microsoft keeps for those.
// The arc 2.25 would do, but crypto/x509 cannot parse its large numbers.
var evidenceID = asn1.ObjectIdentifier{1, 2, 840, 113556, 1, 8000, 2554, 15140, 32229, 9578, 17823, 42613, 1800366, 6749169}

type evidence struct {
	Format   int
	Platform string `asn1:"utf8"`
	Report   []byte
	Product  string `asn1:"utf8"`
	Signer   []byte
}

// claims is what evidence says. None of it counts until it has been authenticated.
type claims struct {
	measurement measurement
	binding     []byte
	// exposure, if set, is how the guest is open to its host.
	exposure error
}

// bindingOf is what a report must carry to speak for a key, given in PKIX form.
func bindingOf(publicKey []byte) []byte {
	sum := sha512.Sum512(append([]byte("cloakroom cache attested TLS key, format 1\x00"), publicKey...))
	return sum[:]
}

func evidenceIn(certificate *x509.Certificate) (evidence, error) {
	for _, extension := range certificate.Extensions {
		if extension.Id.Equal(evidenceID) {
			return parseEvidence(extension.Value)
		}
	}
	return evidence{}, errors.New("its certificate holds no evidence; it must be started with --attest")
}

func parseEvidence(der []byte) (e evidence, err error) {
	if len(der) > maxEvidence {
		return e, fmt.Errorf("the evidence has %d bytes, and the limit is %d", len(der), maxEvidence)
	}
	switch rest, err := asn1.Unmarshal(der, &e); {
	case e.Format != format && e.Format != 0:
		return e, fmt.Errorf("the evidence has format %d, and this version reads only %d", e.Format, format)
	case err != nil || len(rest) > 0 || e.Format == 0:
		return e, errors.New("the evidence is malformed")
	}
	return e, nil
}

func (e evidence) claims() (c claims, err error) {
	defer survive(&err)
	switch e.Platform {
	case platformSNP:
		return snpClaims(e)
	case platformTDX:
		return tdxClaims(e)
	}
	return c, fmt.Errorf("the platform %.20q is unknown", e.Platform)
}

// survive turns a panic into an error: go-tdx-guest slices by lengths that it
// has not checked. It allocates by none of them.
func survive(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("the report is malformed: %v", cause)
	}
}
