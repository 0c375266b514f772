// Package pemfile reads certificates and their keys, however they were pasted and saved.
package pemfile

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"

	"github.com/cloakroom/cloakroom/internal/textfile"
)

// Read returns a file's text without the blanks and blank lines that hide a block
// from encoding/pem.
func Read(path string) (text []byte, err error) {
	lines, err := textfile.Lines(path)
	for _, line := range lines {
		text = append(append(text, line.Text...), '\n')
	}
	return text, err
}

// Pair reads a certificate chain and its key, which may be in the same file.
func Pair(chainFile, keyFile string) (tls.Certificate, error) {
	chain, err := Read(chainFile)
	if err != nil {
		return tls.Certificate{}, err
	}
	key, err := Read(keyFile)
	if err != nil {
		return tls.Certificate{}, err
	}
	return tls.X509KeyPair(chain, key)
}

// Authorities reads the certificates that vouch for the other side.
func Authorities(path string) (*x509.CertPool, error) {
	text, err := Read(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the certificate authorities: %w", err)
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s holds no PEM certificate", path)
	}
	return pool, nil
}
