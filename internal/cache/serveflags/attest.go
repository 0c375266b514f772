package serveflags

import (
	"crypto/tls"
	"errors"
	"slices"
	"strings"

	"github.com/cloakroom/cloakroom/internal/cache/certs"
)

// attestedPolicy refuses whatever would make a report promise more than is true:
// a key from a file, or a way to the items that is not attested.
func (l *Line) attestedPolicy(e extended) (*certs.Policy, error) {
	plain := slices.ContainsFunc(l.listen, func(address string) bool { return strings.HasPrefix(address, "notls:") })
	switch {
	case e.tls.Chain != "" || e.tls.Key != "":
		return nil, errors.New("--attest goes with neither -o ssl_chain_cert nor -o ssl_key: its key is made in the guest, and is never in a file")
	case l.options.Store.StateDir != "":
		return nil, errors.New("--attest does not go with --state: the host could read the saved key, or put back an old state")
	case plain || l.options.Socket != "" || l.options.Local != "":
		return nil, errors.New("--attest goes with none of -s, --local and -l notls:, which would serve the same items unattested")
	case e.tls.MinVersion == tls.VersionTLS12 || e.ciphers:
		return nil, errors.New("--attest speaks only TLS 1.3, whose ciphers are fixed")
	case (e.tls.ClientAuth == tls.NoClientCert) != (e.tls.CA == ""):
		return nil, errors.New("with --attest, -o ssl_verify_mode and -o ssl_ca_cert=FILE need each other")
	}
	e.tls.MinVersion = tls.VersionTLS13
	return &e.tls, nil
}
