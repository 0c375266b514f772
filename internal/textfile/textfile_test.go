package textfile

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func linesOf(t *testing.T, content string) ([]Line, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "typed")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return Lines(path)
}

func TestEveryWayOfSaving(t *testing.T) {
	for _, content := range []string{
		"a\n\né\n", "a\r\n\r\né", "a\r\ré\r", "\ufeff a\t\n \n\ufeffé\n\n",
		"\xff\xfea\x00\n\x00\n\x00\xe9\x00", "\xfe\xff\x00a\x00\n\x00\n\x00\xe9",
	} {
		if got, err := linesOf(t, content); err != nil || !slices.Equal(got, []Line{{1, "a"}, {3, "é"}}) {
			t.Errorf("%q: %v, %v", content, got, err)
		}
	}
}

func TestNothingIsGuessed(t *testing.T) {
	for content, want := range map[string]string{
		"a\n\xe9":                      "line 2: this is not UTF-8",
		"\ufeffa\n\xe9":                "line 2: this is not UTF-8",
		"a\x00b\x00":                   "line 1: this is not UTF-8",
		strings.Repeat("a", maxSize+1): "larger than 1 MiB",
	} {
		if _, err := linesOf(t, content); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q: %v", content, err)
		}
	}
}
