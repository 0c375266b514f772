package anchor

import (
	"errors"
	"fmt"
	"testing"

	"github.com/cloakroom/cloakroom/internal/integrity"
	"github.com/cloakroom/cloakroom/internal/seal"
)

func TestReceiptProvesNothingPastTheLineage(t *testing.T) {
	key := seal.NewKey()
	var r root
	for version := range uint64(maxReigns + 1) {
		next := root{Version: version + 1, Writer: fmt.Sprint(version + 1)}
		next.Lineage = r.lineage().with(next.Version, next.Writer).encode()
		r = next
	}
	if err := newReceipt(key, 2, markOf("2")).admits(r.Version, r.lineage()); err != nil {
		t.Error(err)
	}
	forgotten := func(receipt Receipt) {
		t.Helper()
		if err := receipt.admits(r.Version, r.lineage()); err == nil || errors.Is(err, integrity.ErrTampered) {
			t.Errorf("%v: %v", receipt, err)
		}
	}
	forgotten(newReceipt(key, 1, markOf("1")))
	r.Lineage = nil // as a writer of the first release leaves it
	forgotten(newReceipt(key, 2, markOf("2")))
}

func TestParseReceipt(t *testing.T) {
	want, err := ParseReceipt(" 12-0123456789ABCDEF-abcdef\n")
	if err != nil || want.String() != "12-0123456789abcdef-abcdef" {
		t.Error(want, err)
	}
	for _, text := range []string{"", "12", "0-0000000000000000-000000", "12-0123-abcdef", "12-0123456789abcdef-abcdef00", "-1-0123456789abcdef-abcdef"} {
		if _, err := ParseReceipt(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}
