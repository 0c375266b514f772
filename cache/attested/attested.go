// Package attested connects to a cache that proves that it runs in a confidential VM.
//
// It is apart from package cache because AMD's and Intel's evidence is checked by
// libraries that change the program which imports them. They add the flag
// -workaround_kds_productname to the default set, send the default logger of
// github.com/google/logger to standard output, and register protocol buffers
// under bare names such as check.proto, which the program then cannot use.
package attested

import (
	"context"
	"crypto/tls"
	"net"

	"github.com/cloakroom/cloakroom/internal/cache/attest"
)

// Config says which servers to trust.
type Config struct {
	// Measurements are the guests to accept. There must be one or more, each like
	//
	//	sev-snp:DIGEST:PRODUCT:BOOTLOADER.TEE.SNP.MICROCODE[:MITIGATIONS]
	//	tdx:MRTD:RTMR0:RTMR1:RTMR2:RTMR3
	//
	// with digests in hex, Milan or Genoa, and the lowest patch levels to accept.
	// MITIGATIONS is a mask, such as 0x2, of bits that the mitigation vectors must have.
	Measurements []string
	// Certificates are the client's own, for a server that asks for one.
	Certificates []tls.Certificate
}

// Dialer returns a function that connects to a `cloakroom cache serve
// --attest`. It fits gomemcache's Client.DialContext, and is safe for concurrent use.
//
// The function returns a TLS connection only if AMD or Intel vouches that the key
// at its other end is in an expected guest, which its host can neither debug nor
// migrate. Evidence that fails gives cache.ErrTampered. It asks the vendor over
// HTTPS for revocations, keeps the answer for an hour, and fails with another error
// if there is none. It takes 30 seconds at most.
//
// It has not been run against real hardware. Read docs/attestation.md for that,
// and for what a measurement covers.
func Dialer(c Config) (func(ctx context.Context, network, address string) (net.Conn, error), error) {
	dialer, err := attest.NewDialer(attest.RealVendors(), c.Measurements, c.Certificates)
	if err != nil {
		return nil, err
	}
	return dialer.DialContext, nil
}
