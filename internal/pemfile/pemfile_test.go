package pemfile_test

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/pemfile"
)

func TestPastedFilesGiveTheSameCertificate(t *testing.T) {
	key, template := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), &x509.Certificate{}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		t.Fatal(err)
	}
	keyBytes, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		t.Fatal(err)
	}
	clean := string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})) +
		string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyBytes}))
	path := filepath.Join(t.TempDir(), "both.pem")
	for name, text := range map[string]string{
		"from Windows": "\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n"),
		"indented":     "  " + strings.ReplaceAll(clean, "\n", " \n\n\t"),
	} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if pair, err := pemfile.Pair(path, path); err != nil || !bytes.Equal(pair.Certificate[0], certificate) {
			t.Errorf("%s: no pair: %v", name, err)
		}
		if _, err := pemfile.Authorities(path); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
	if _, err := pemfile.Authorities(os.DevNull); err == nil {
		t.Error("an empty file passed for authorities")
	}
}
