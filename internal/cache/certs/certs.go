// Package certs turns PEM files into TLS settings, for the server and its clients.
package certs

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"sync/atomic"

	"github.com/cloakroom/cloakroom/internal/pemfile"
)

// Files names one side's PEM files. Each may be left out.
type Files struct {
	Chain string
	// Key defaults to Chain.
	Key string
	// CA holds the authorities that vouch for the other side.
	CA string
}

// Client returns a client's settings. Without a CA it trusts the system's authorities.
func (f Files) Client() (*tls.Config, error) {
	own, authorities, err := f.load()
	return &tls.Config{Certificates: own, RootCAs: authorities, MinVersion: tls.VersionTLS12}, err
}

func (f Files) load() (own []tls.Certificate, authorities *x509.CertPool, err error) {
	if f.Chain != "" {
		pair, err := pemfile.Pair(f.Chain, cmp.Or(f.Key, f.Chain))
		if err != nil {
			return nil, nil, fmt.Errorf("cannot use the certificate %s: %w", f.Chain, err)
		}
		own = append(own, pair)
	}
	if f.CA != "" {
		if authorities, err = pemfile.Authorities(f.CA); err != nil {
			return nil, nil, err
		}
	}
	return own, authorities, nil
}

// Policy is a server's files, and what it asks of clients.
type Policy struct {
	Files
	// Own, if set, is used instead of Chain and Key.
	Own        *tls.Certificate
	ClientAuth tls.ClientAuthType
	// MinVersion is never below TLS 1.2.
	MinVersion uint16
}

// Server holds a server's current certificates. It is safe for concurrent use.
type Server struct {
	policy  Policy
	current atomic.Pointer[tls.Config]
}

// NewServer reads the policy's files.
func NewServer(policy Policy) (*Server, error) {
	s := &Server{policy: policy}
	if err := s.Reload(); err != nil {
		return nil, err
	}
	return s, nil
}

// Reload reads the files again, for new connections. If that fails, nothing changes.
func (s *Server) Reload() error {
	own, authorities, err := s.policy.load()
	if err != nil {
		return err
	}
	if s.policy.Own != nil {
		own = []tls.Certificate{*s.policy.Own}
	}
	// With no pool, crypto/tls would admit anyone who has a public certificate.
	authorities = cmp.Or(authorities, x509.NewCertPool())
	s.current.Store(&tls.Config{
		Certificates: own,
		ClientCAs:    authorities,
		ClientAuth:   s.policy.ClientAuth,
		MinVersion:   max(s.policy.MinVersion, tls.VersionTLS12),
		// Every connection is judged by the files as they are now.
		SessionTicketsDisabled: true,
	})
	return nil
}

// Config returns settings that follow each Reload.
func (s *Server) Config() *tls.Config {
	return &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return s.current.Load(), nil }}
}
