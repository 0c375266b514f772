package seal_test

import (
	"bytes"
	"crypto/sha256"
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/seal"
)

func TestBothStoredFormsOfAKeyStayAsTheyAre(t *testing.T) {
	field, file := strings.Repeat("6b", 32), []byte("cloakroom key 1\n"+strings.Repeat("k", 32))
	sum := sha256.Sum256(file)
	file = append(file, sum[:]...)

	key, err := seal.ReadKeyFile(bytes.NewReader(file))
	if err != nil || key.Export() != field {
		t.Fatalf("the file gives another key: %v", err)
	}
	if key, err = seal.ImportKey(field); err != nil {
		t.Fatal(err)
	}
	var written bytes.Buffer
	if err := seal.WriteKeyFile(&written, key); err != nil || !bytes.Equal(written.Bytes(), file) {
		t.Fatalf("the field gives another file: %v", err)
	}
}
