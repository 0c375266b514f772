package bus

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"testing"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nkeys"
)

func newPair(t *testing.T, create func() (nkeys.KeyPair, error)) (pair nkeys.KeyPair, public, seed string) {
	pair, err := create()
	must(t, err)
	public, err = pair.PublicKey()
	must(t, err)
	secret, err := pair.Seed()
	must(t, err)
	return pair, public, string(secret)
}

// operatorMode returns a server's options, and the credentials file of a user of it.
func operatorMode(t *testing.T) (*server.Options, string) {
	operator, operatorKey, _ := newPair(t, nkeys.CreateOperator)
	account, accountKey, _ := newPair(t, nkeys.CreateAccount)
	_, userKey, seed := newPair(t, nkeys.CreateUser)
	accountJWT, err := jwt.NewAccountClaims(accountKey).Encode(operator)
	must(t, err)
	userJWT, err := jwt.NewUserClaims(userKey).Encode(account)
	must(t, err)
	file, err := jwt.FormatUserConfig(userJWT, []byte(seed))
	must(t, err)
	resolver := &server.MemAccResolver{}
	must(t, resolver.Store(accountKey, accountJWT))
	return &server.Options{TrustedKeys: []string{operatorKey}, AccountResolver: resolver}, string(file)
}

func TestEachKindOfCredentialsLogsIn(t *testing.T) {
	_, public, seed := newPair(t, nkeys.CreateUser)
	operator, file := operatorMode(t)
	for text, options := range map[string]*server.Options{
		"{app}-east:pass:word\n": {Username: "shop-east", Password: "pass:word"},
		"token\n":                {Authorization: "token"},
		seed + "\r\n":            {Nkeys: []*server.NkeyUser{{Nkey: public}}},
		file:                     operator,
	} {
		credentials, err := ParseCredentials(text, "shop")
		must(t, err)
		config := Config{URL: startServer(t, options).ClientURL(), Credentials: credentials}
		conn, err := Connect(config)
		must(t, err)
		t.Cleanup(conn.Close)
		eventually(t, "a login", func() bool { return conn.Health() == nil })
		if printed := fmt.Sprintf("%v %+v %#v", config, config, config); strings.Contains(printed, credentials.secret) {
			t.Errorf("the secret shows in %s", printed)
		}
	}
}

func TestBadCredentialsAreRefusedUnquoted(t *testing.T) {
	_, _, user := newPair(t, nkeys.CreateUser)
	_, _, account := newPair(t, nkeys.CreateAccount)
	noJWT := "-----BEGIN NATS USER JWT\n\n-----BEGIN USER NKEY SEED-----\n" + user + "\n------END USER NKEY SEED------\n"
	for _, text := range []string{"", " \n", "alice:", ":hunter2", "alice\nhunter2", user[:50], account, noJWT} {
		_, err := ParseCredentials(text, "shop")
		if err == nil || strings.Contains(err.Error(), "hunter2") || strings.Contains(err.Error(), user[:20]) {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestTroublesShowNoSecretAndDoNotFloodTheLog(t *testing.T) {
	var log bytes.Buffer
	troubles := troubles{log: slog.New(slog.NewTextHandler(&log, nil)), secrets: secretsOfURL("tls://alice:Hunter2@a, Hunter3@b:4222")}
	for _, cause := range []error{
		errors.New("the server says Hunter2, hunter2 and Hunter3"),
		&net.OpError{Op: "dial", Err: &net.DNSError{Name: "hunter4"}},
		&net.OpError{Op: "dial", Err: &net.AddrError{Err: "invalid port", Addr: "hunter5"}},
	} {
		troubles.report("trouble", cause)
	}
	for i := range 1000 {
		troubles.report("trouble", fmt.Errorf("number %d", i))
	}
	if text := log.String(); strings.Contains(strings.ToLower(text), "hunter") || strings.Count(text, "\n") != maxTroubles {
		t.Error(text)
	}
}
