package bus

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"

	"github.com/cloakroom/cloakroom/internal/pemfile"
)

// AppPlaceholder stands for an application's name, so that an edge can log in to
// an account of each.
const AppPlaceholder = "{app}"

// Credentials log a connection in. The zero value has none.
type Credentials struct {
	option nats.Option
	secret string
}

// Format keeps the secret out of anything printed.
func (Credentials) Format(f fmt.State, _ rune) { _, _ = f.Write([]byte("[credentials]")) }

// seedLine also matches a damaged seed, which must not go out as a token.
var seedLine = regexp.MustCompile(`(?m)^\s*(S[UAO][A-Z2-7]{40,})\s*$`)

// ParseCredentials takes a NATS credentials file, a user's NKey seed, USER:PASSWORD
// or a token. Its errors never quote the text.
func ParseCredentials(text, app string) (Credentials, error) {
	text = strings.TrimSpace(text)
	if seed := seedLine.FindStringSubmatch(text); seed != nil {
		return parseSigning(text, seed[1])
	}
	if text == "" || strings.ContainsAny(text, "\r\n") {
		return Credentials{}, errors.New("expected a NATS credentials file, an NKey seed, or one line with USER:PASSWORD or a token")
	}
	user, password, found := strings.Cut(text, ":")
	if !found {
		return Credentials{nats.Token(text), text}, nil
	}
	if user == "" || password == "" {
		return Credentials{}, errors.New("USER:PASSWORD has an empty part")
	}
	return Credentials{nats.UserInfo(strings.ReplaceAll(user, AppPlaceholder, app), password), password}, nil
}

func parseSigning(text, seed string) (Credentials, error) {
	pair, err := nkeys.ParseDecoratedUserNKey([]byte(seed))
	if err != nil {
		return Credentials{}, errors.New("the NKey seed is damaged, or is not a user's")
	}
	if !strings.Contains(text, "BEGIN NATS USER JWT") {
		public, err := pair.PublicKey()
		return Credentials{nats.Nkey(public, pair.Sign), seed}, err
	}
	// The parser returns the seed, or all of the text, if it finds no JWT.
	jwt, err := nkeys.ParseDecoratedJWT([]byte(text + "\n"))
	if err != nil || strings.Contains(jwt, seed) {
		return Credentials{}, errors.New("the credentials file's JWT is damaged")
	}
	return Credentials{nats.UserJWT(func() (string, error) { return jwt, nil }, pair.Sign), seed}, nil
}

// security tries each file now. The client reads them again whenever it reconnects.
func (c Config) security() (options []nats.Option, err error) {
	if c.Credentials.option != nil {
		if len(secretsOfURL(c.URL)) > 0 {
			return nil, errors.New("--nats holds credentials, and others were given as well; remove one of the two")
		}
		options = append(options, c.Credentials.option)
	}
	var authorities nats.RootCAsHandler
	if c.CA != "" {
		authorities = func() (*x509.CertPool, error) { return pemfile.Authorities(c.CA) }
		if _, err := authorities(); err != nil {
			return nil, fmt.Errorf("--nats-ca: %w", err)
		}
	}
	var own nats.TLSCertHandler
	if c.Cert != "" {
		own = func() (tls.Certificate, error) { return pemfile.Pair(c.Cert, c.Key) }
		if _, err := own(); err != nil {
			return nil, fmt.Errorf("--nats-cert and --nats-key: %w", err)
		}
	}
	if authorities != nil || own != nil {
		options = append(options, nats.ClientTLSConfig(own, authorities))
	}
	return options, nil
}
