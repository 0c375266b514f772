package seal_test

import (
	"bytes"
	"testing"

	"github.com/cloakroom/cloakroom/internal/seal"
)

func TestPiecesAreBoundToTheirPlace(t *testing.T) {
	key, message := seal.NewKey(), []byte("the same message")
	restored, err := seal.ImportKey(key.Export())
	if err != nil {
		t.Fatal(err)
	}
	one, two := seal.NewObject(key, "test"), seal.NewObject(restored, "test")
	first, second := one.Seal(nil, message), one.Seal(nil, message)
	if bytes.Equal(first, second) || bytes.Equal(first, two.Seal(nil, message)) {
		t.Fatal("a key and nonce were used twice")
	}
	if got, ok := seal.OpenObject(restored, "test", one.ID).Open(nil, second, 1); !ok || !bytes.Equal(got, message) {
		t.Fatal("a piece does not open in its place")
	}
	for what, opener := range map[string]seal.ObjectOpener{
		"key":     seal.OpenObject(seal.NewKey(), "test", one.ID),
		"purpose": seal.OpenObject(key, "other", one.ID),
		"object":  seal.OpenObject(key, "test", two.ID),
	} {
		if _, ok := opener.Open(nil, first, 0); ok {
			t.Errorf("a piece opens under another %s", what)
		}
	}
	if _, ok := seal.OpenObject(key, "test", one.ID).Open(nil, first, 1); ok {
		t.Error("a piece opens under another number")
	}
}
