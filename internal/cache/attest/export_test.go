package attest

import (
	"context"
	"crypto/x509"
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

var ParseEvidence = parseEvidence
