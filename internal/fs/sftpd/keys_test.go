package sftpd

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/cloakroom/cloakroom/internal/fs/fstest"
)

var must = fstest.Must

func identity(seed int) ssh.Signer {
	signer, _ := ssh.NewSignerFromKey(ed25519.NewKeyFromSeed(fstest.Noise(seed, ed25519.SeedSize)))
	return signer
}

func spell(key ssh.PublicKey) string { return strings.TrimSpace(string(ssh.MarshalAuthorizedKey(key))) }

// writeKeys spells out ANN and BOB, and replaces the file in one step.
func writeKeys(t *testing.T, path, text string) {
	text = strings.NewReplacer("ANN", spell(identity(1).PublicKey()), "BOB", spell(identity(2).PublicKey())).Replace(text)
	must(t, os.WriteFile(path+".new", []byte(text), 0o644))
	must(t, os.Rename(path+".new", path))
}

func TestKeysAsPeopleSaveThem(t *testing.T) {
	path := filepath.Join(t.TempDir(), "keys")
	for text, want := range map[string]grant{
		"ANN":                   {},
		"ANN ann@host\nANN too": {},
		"\ufeffread-only ANN\r\n# note\r\n\r\nBOB\r\n":   {readOnly: true},
		"# note\r  Read-Only,restrict,no-pty\tANN\rBOB":  {readOnly: true},
		`folder="/a b, \"ü\"",from="10.0.0.0/8,::1" ANN`: {folder: `/a b, "ü"`, from: "10.0.0.0/8,::1"},
	} {
		writeKeys(t, path, text)
		keys, err := ReadKeys(path)
		must(t, err)
		if got, found := keys.grants[ssh.FingerprintSHA256(identity(1).PublicKey())]; !found || got != want {
			t.Errorf("%q grants %+v", text, got)
		}
	}
}

func TestNoRestrictionIsIgnored(t *testing.T) {
	weak, err := rsa.GenerateKey(rand.Reader, 1024)
	must(t, err)
	weakKey, err := ssh.NewPublicKey(&weak.PublicKey)
	must(t, err)
	certificate := &ssh.Certificate{Key: identity(1).PublicKey(), ValidPrincipals: []string{"ann"}}
	must(t, certificate.SignCert(rand.Reader, identity(2)))
	path := filepath.Join(t.TempDir(), "keys")
	for line, cause := range map[string]string{
		`command="internal-sftp -R" ANN`: `"command" is not supported`,
		`expiry-time="20200101" ANN`:     `"expiry-time" is not supported`,
		`cert-authority ANN`:             "not supported",
		`readonly ANN`:                   "not supported",
		`read-only="no" ANN`:             "not supported",
		`from="*.example.com" ANN`:       "addresses and networks",
		`from="!10.0.0.1" ANN`:           "addresses and networks",
		`folder=/a ANN`:                  "quotes",
		`folder=“/a” ANN`:                "quotes",
		`folder="" ANN`:                  "quotes",
		`folder="/a",folder="/" ANN`:     "twice",
		`folder="/a/.." ANN`:             "without",
		`folder="/a", read-only ANN`:     "no blank",
		`ANN read-only`:                  "put it first",
		`ANN ann@host folder="/a"`:       "put it first",
		`read-only BOB`:                  "other options",
		`ssh-ed25519 AAAA`:               "expected",
		spell(weakKey):                   "2048",
		spell(certificate):               "not supported",
	} {
		writeKeys(t, path, "BOB\n"+line)
		if _, err := ReadKeys(path); err == nil || !strings.Contains(err.Error(), "line 2: ") || !strings.Contains(err.Error(), cause) {
			t.Errorf("%.50s: %v", line, err)
		}
	}
	writeKeys(t, path, "# nobody")
	if _, err := ReadKeys(path); err == nil {
		t.Error("a file without keys was taken")
	}
	writeKeys(t, path, "ANN")
	must(t, os.Chmod(path, 0o666))
	if _, err := ReadKeys(path); err == nil {
		t.Error("a file that anyone may write was taken")
	}
}
