package cache

import (
	"context"
	"crypto/tls"
	"net"

	"github.com/cloakroom/cloakroom/internal/cache/attest"
)

// Attestation says which servers to trust.
type Attestation struct {
	// Measurements are the guests to accept. There must be one or more, each like
	//
	//	sev-snp:DIGEST:PRODUCT:BOOTLOADER.TEE.SNP.MICROCODE
	//	tdx:MRTD:RTMR0:RTMR1:RTMR2:RTMR3
	//
	// with digests in hex, Milan or Genoa, and the lowest patch levels to accept.
	Measurements []string
	// Certificates are the client's own, for a server that asks for one.
	Certificates []tls.Certificate
}

// AttestedDialer returns a function that connects to a `cloakroom cache serve
// --attest`. It fits gomemcache's Client.DialContext, and is safe for concurrent use.
//
// The function returns a TLS connection only if AMD or Intel vouches that the key
// at its other end is in an expected guest, which its host can neither debug nor
// migrate. Evidence that fails gives [ErrTampered]. It asks the vendor over HTTPS
// for revocations, keeps the answer for an hour, and fails with another error if
// there is none. It takes 30 seconds at most.
//
// It has not been run against real hardware. Read docs/attestation.md for that,
// and for what a measurement covers.
func AttestedDialer(a Attestation) (func(ctx context.Context, network, address string) (net.Conn, error), error) {
	dialer, err := attest.NewDialer(attest.RealVendors(), a.Measurements, a.Certificates)
	if err != nil {
		return nil, err
	}
	return dialer.DialContext, nil
}
