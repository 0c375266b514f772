package report

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
)

func TestRatioIsTheMedianOfTheRoundsRatios(t *testing.T) {
	result := Summarize("", "peer", OpsPerSecond, []Round{{10, 5}, {30, 10}, {20, 40}, {80, 20}})
	if result.Ours != 25 || result.Peer != 15 || result.Ratio != 2.5 {
		t.Errorf("got ours %v, peer %v, ratio %v", result.Ours, result.Peer, result.Ratio)
	}
}

func TestJudge(t *testing.T) {
	for _, test := range []struct {
		ratio  float64
		target Target
		want   Verdict
	}{
		{1, Target{AtLeast: 1}, Met},
		{0.999, Target{AtLeast: 1}, Missed},
		{1.3, Target{AtMost: 1.3}, Met},
		{1.301, Target{AtMost: 1.3}, Missed},
		{0, Target{AtMost: 1.3}, Missed},
	} {
		result := Result{Ratio: test.ratio}
		if result.Judge(test.target); result.Verdict != test.want {
			t.Errorf("%v against %v: %s", test.ratio, test.target, result.Verdict)
		}
	}
}

func TestSpeedupIsThePeersTimeOverOurs(t *testing.T) {
	result := SummarizeSpeedup("", "peer", Nanoseconds, []Round{{1, 30}, {2, 20}, {4, 80}})
	if result.Ours != 2 || result.Peer != 30 || result.Ratio != 20 || !strings.Contains(note(result), "10.00x to 30.00x") {
		t.Errorf("got %+v, with the note %q", result, note(result))
	}
}

func TestTimeLimitIgnoresTheRatio(t *testing.T) {
	for ours, want := range map[float64]Verdict{100: Met, 100.1: Missed, 0: Missed} {
		result := Result{Unit: Milliseconds, Ours: ours, Ratio: 2}
		if result.Judge(Target{WithinMS: 100}); result.Verdict != want {
			t.Errorf("%v ms: %s", ours, result.Verdict)
		}
	}
}

func sampleResults() []Result {
	compared := Summarize("both", "other", OpsPerSecond, []Round{{1_200_000, 600_000}, {900_000, 300_000}})
	compared.Judge(Target{AtLeast: 3})
	compared.Details = []Detail{{Name: "items", Ours: 1234, Peer: 0.5}}
	return []Result{compared, Summarize("alone", "", Percent, []Round{{Ours: 81.256}})}
}

func TestTable(t *testing.T) {
	const want = `   measure  ours             peer           ratio   target    verdict
1  both     1,050,000 ops/s  450,000 ops/s  2.500x  >= 3.00x  missed
2  alone    81.26%           -              -       -         -

1  peer: other; 2 rounds, 2.00x to 3.00x; items: 1,234 against 0.5
`
	var out strings.Builder
	if err := WriteTable(&out, sampleResults()); err != nil || out.String() != want {
		t.Errorf("got error %v and\n%s\nwant\n%s", err, &out, want)
	}
}

func TestJSONLosesNothing(t *testing.T) {
	var out strings.Builder
	if err := WriteJSON(&out, sampleResults()); err != nil {
		t.Fatal(err)
	}
	var decoded struct{ Results []Result }
	if err := json.Unmarshal([]byte(out.String()), &decoded); err != nil {
		t.Fatal(err)
	}
	if !reflect.DeepEqual(decoded.Results, sampleResults()) {
		t.Errorf("got %s", &out)
	}
}
