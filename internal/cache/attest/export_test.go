package attest

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"net/http"
)

// Evidence is the wire's.
type Evidence = evidence

// Judge is all that follows a handshake, for evidence that is bound to no key of ours.
func (d *Dialer) Judge(e Evidence, binding []byte) error {
	return d.judge(context.Background(), e, binding)
}

// Authenticate checks only the signatures and the vendor's word.
func (v Vendors) Authenticate(e Evidence) error { return v.authenticate(context.Background(), e) }

// Claims returns what evidence says.
func Claims(e Evidence) (measurement string, binding []byte, err error) {
	c, err := e.claims()
	return c.measurement.String(), c.binding, err
}

// Verify is all that follows a handshake.
func (d *Dialer) Verify(certificate *x509.Certificate) error {
	return d.verify(context.Background(), certificate)
}

// Through has the real store of documents ask a local server in place of the vendors.
func (v Vendors) Through(local func(url string) string) Vendors {
	shipped := RealVendors()
	v.Fetch = func(ctx context.Context, url string) (http.Header, []byte, error) {
		return shipped.Fetch(ctx, local(url))
	}
	v.Forget = func(ctx context.Context, url string) { shipped.Forget(ctx, local(url)) }
	return v
}

// Bare returns the certificate of a guest on Milan whose host gives no VCEK.
func Bare(sign func(binding []byte) []byte) (tls.Certificate, error) {
	key, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	publicKey, _ := x509.MarshalPKIXPublicKey(key.Public())
	return certify(key, evidence{Format: format, Platform: platformSNP, Report: sign(bindingOf(publicKey)), Product: "Milan"})
}

var ParseEvidence = parseEvidence

var EvidenceIn = evidenceIn
