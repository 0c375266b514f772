package flagvalue_test

import (
	"testing"
	"time"

	"github.com/spf13/pflag"

	"github.com/cloakroom/cloakroom/internal/flagvalue"
)

func TestMeasures(t *testing.T) {
	const refused = ""
	for value, cases := range map[*pflag.Value]map[string]string{
		new(flagvalue.Duration(new(time.Duration))): {
			" 90s ": "1m30s", "1h30m": "1h30m0s", "7d": "168h0m0s", "0": "0", //nolint:gocritic // the blanks are the case
			"60": refused, "-1s": refused, "d": refused, "1.5d": refused, "999999d": refused,
		},
		new(flagvalue.Percent(new(float64))): {
			"0.5": "0.5", "2 %": "2", "100%": "100", "101": refused, "-1": refused, "NaN": refused, "%": refused,
		},
		new(flagvalue.WholeMegabytes(new(int))): {"0": "0", "64": "64", "2g": "2048", "1500k": refused, "-1": refused},
	} {
		for text, want := range cases {
			err := (*value).Set(text)
			if got := (*value).String(); (err != nil) != (want == refused) || err == nil && got != want {
				t.Errorf("%s %q: got %s, %v; want %q", (*value).Type(), text, got, err, want)
			}
		}
	}
}
