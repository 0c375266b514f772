package attest

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
	"time"
	"unicode"

	"github.com/cloakroom/cloakroom/internal/integrity"
)

const (
	dialTimeout = 30 * time.Second
	maxReason   = 700 // room for a TDX measurement
)

// Dialer connects only to expected guests. It is safe for concurrent use.
type Dialer struct {
	vendors  Vendors
	expected []measurement
	own      []tls.Certificate
}

// NewDialer returns a dialer that takes any of the measurements, and shows own to
// a server that asks for a certificate.
func NewDialer(vendors Vendors, measurements []string, own []tls.Certificate) (*Dialer, error) {
	if len(measurements) == 0 {
		return nil, errors.New("a measurement is needed, since anyone can run a confidential VM")
	}
	d := &Dialer{vendors: vendors, own: own}
	for _, text := range measurements {
		m, err := parseMeasurement(text)
		if err != nil {
			return nil, err
		}
		d.expected = append(d.expected, m)
	}
	return d, nil
}

// DialContext returns a connection once its evidence has passed. Evidence that
// fails gives integrity.ErrTampered; a vendor that cannot be asked does not.
func (d *Dialer) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	// The handshake still proves that the peer holds its certificate's key. With no
	// session cache nothing is resumed, so it does that every time.
	config := &tls.Config{InsecureSkipVerify: true, MinVersion: tls.VersionTLS13, Certificates: d.own}
	conn, err := (&tls.Dialer{Config: config}).DialContext(ctx, network, address)
	if err != nil {
		return nil, fmt.Errorf("cannot reach an attested cache at %s: %w", address, err)
	}
	err = d.verify(ctx, conn.(*tls.Conn).ConnectionState().PeerCertificates[0])
	if err == nil {
		return conn, nil
	}
	_ = conn.Close() // the verdict is the cause
	if errors.As(err, new(unavailableError)) {
		return nil, fmt.Errorf("cannot verify %s without its vendor's current word: %w", address, errors.Join(ctx.Err(), err))
	}
	return nil, fmt.Errorf("%w: refused %s: %s", integrity.ErrTampered, address, printable(err))
}

func (d *Dialer) verify(ctx context.Context, certificate *x509.Certificate) error {
	e, err := evidenceIn(certificate)
	if err != nil {
		return err
	}
	return d.judge(ctx, e, bindingOf(certificate.RawSubjectPublicKeyInfo))
}

// judge leaves for last what is slow, and may ask a vendor.
func (d *Dialer) judge(ctx context.Context, e evidence, binding []byte) error {
	c, err := e.claims()
	switch {
	case err != nil:
		return err
	case !bytes.Equal(c.binding, binding):
		return errors.New("the report is for another key than the connection's")
	case c.exposure != nil:
		return c.exposure
	}
	if err := c.measurement.among(d.expected); err != nil {
		return err
	}
	return d.vendors.authenticate(ctx, e)
}

// authenticate keeps no answers that gave no verdict. Else one error page with the
// status 200, or a list that has just expired, would stop all connections for an hour.
func (v Vendors) authenticate(ctx context.Context, e evidence) error {
	var asked []string
	answered, fetch := true, v.Fetch
	v.Fetch = func(ctx context.Context, url string) (http.Header, []byte, error) {
		header, body, err := fetch(ctx, url)
		asked, answered = append(asked, url), answered && err == nil
		return header, body, err
	}
	err := v.askVendor(ctx, e)
	if answered && v.Forget != nil && errors.As(err, new(unavailableError)) {
		for _, url := range asked {
			v.Forget(ctx, url)
		}
	}
	return err
}

func (v Vendors) askVendor(ctx context.Context, e evidence) (err error) {
	defer survive(&err)
	if e.Platform == platformSNP {
		return v.authenticateSNP(ctx, e)
	}
	return v.authenticateTDX(ctx, e)
}

// unavailableError means that there is no verdict, for want of a vendor's document.
type unavailableError struct{ error }

func (e unavailableError) Unwrap() error { return e.error }

// printable tames an error that may quote the peer's certificates.
func printable(err error) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return '?'
	}, fmt.Sprintf("%.*s", maxReason, err))
}
