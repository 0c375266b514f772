package bytesize_test

import (
	"math"
	"testing"

	"github.com/cloakroom/cloakroom/internal/bytesize"
)

func TestParse(t *testing.T) {
	const refused = 0
	for text, want := range map[string]int64{
		"64": 64 << 20, "064": 64 << 20, "512b": 512, "2k": 2 << 10, "3M": 3 << 20, "64 MB": 64 << 20,
		"4GiB": 4 << 30, "1t": 1 << 40, "4294967295g": 4294967295 << 30,
		"": refused, "0": refused, "-1": refused, "+1": refused, "1.5g": refused, "1,000": refused, "g": refused,
		"1gg": refused, "1 2": refused, "16777217t": refused, "99999999999999999999b": refused,
	} {
		if got, err := bytesize.Parse(text, 1<<20); got != want || (err != nil) != (want == refused) {
			t.Errorf("%q: got %d, %v; want %d", text, got, err, want)
		}
	}
}

func TestFormat(t *testing.T) {
	for bytes, want := range map[int64]string{
		0: "0.0 KiB", 1536: "1.5 KiB", 1<<20 - 1: "1.0 MiB", 1023 << 20: "1023.0 MiB", 5 << 40: "5.0 TiB", math.MaxInt64: "8.0 EiB",
	} {
		if got := bytesize.Format(bytes); got != want {
			t.Errorf("%d: got %s, want %s", bytes, got, want)
		}
	}
}
