package canon

import (
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"
)

func TestArraysAreTakenApartOrRefused(t *testing.T) {
	spell := func(array Value) string {
		elements, ok := Elements(array)
		if !ok {
			return "refused"
		}
		var words []string
		for _, element := range elements {
			words = append(words, string(element.Data))
		}
		return strings.Join(words, "|")
	}
	for text, want := range map[string]string{`{}`: "", `{1, 2}`: "1|2", `{"a b"," c",""}`: "a b| c|", `{"NULL"}`: "NULL"} {
		if got := spell(Value{Data: []byte(text)}); got != want {
			t.Errorf("%s: got %q", text, got)
		}
	}
	for _, text := range []string{``, `{`, `{{1},{2}}`, `{"a,b"}`, `{",",","}`, `{a\,b}`, `{null}`, "{\ta}", `[0:1]={1,2}`, `{"a"b}`, `{1,}`} {
		if got := spell(Value{Data: []byte(text)}); got != "refused" {
			t.Errorf("%s: got %q", text, got)
		}
	}
	data, err := pgtype.NewMap().Encode(pgtype.TextArrayOID, pgtype.BinaryFormatCode, []any{"a,", nil, "b"}, nil)
	if got := spell(Value{Data: data, Binary: true}); err != nil || got != "a,||b" {
		t.Errorf("got %q, %v", got, err)
	}
	if got := spell(Value{Data: data[:len(data)-1], Binary: true}); got != "refused" {
		t.Errorf("a cut array gave %q", got)
	}
}
