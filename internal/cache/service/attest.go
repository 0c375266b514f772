package service

import (
	"crypto/tls"
	"fmt"
	"log/slog"

	"github.com/cloakroom/cloakroom/internal/cache/attest"
)

// openKernel is replaced by this package's tests alone.
var openKernel = attest.Kernel

// attestedCertificate is the server's for as long as the process lives.
func attestedCertificate(o Options) (*tls.Certificate, error) {
	kernel, err := openKernel()
	if err != nil {
		return nil, fmt.Errorf("cannot attest: %w", err)
	}
	identity, err := attest.NewIdentity(kernel)
	if err == nil {
		err = identity.Exposure
	}
	if err != nil {
		return nil, fmt.Errorf("cannot attest: %w", err)
	}
	slog.Info("got a report for the TLS key", "measurement", identity.Measurement)
	if o.hasOpenPort() && o.UsersFile == "" {
		slog.Warn("attestation does not keep clients out: whoever can connect, the host too, can read and change every item; " +
			"add -o ssl_verify_mode=2,ssl_ca_cert=FILE")
	}
	return &identity.Certificate, nil
}
