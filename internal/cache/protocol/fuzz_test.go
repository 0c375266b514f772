package protocol

import (
	"maps"
	"slices"
	"strings"
	"testing"
)

// transcript is all that a client sees of a fresh cache when it sends pieces.
func transcript(t *testing.T, srv *server, pieces ...string) string {
	t.Helper()
	if err := srv.store.Flush(srv.store.Now()); err != nil {
		t.Fatal(err)
	}
	c := srv.connect()
	defer c.session.Close()
	var replies string
	for _, piece := range pieces {
		replies += c.send(piece)
	}
	normalise := normaliseText
	if c.session.binding == Binary {
		normalise = normaliseBinary
	}
	return normalise(t, replies, new(versions)) + choose(c.closed, "<closed>", "")
}

func textSamples() (samples []string) {
	for _, name := range slices.Sorted(maps.Keys(textEdges)) {
		if sample := crlf(strings.Join(textEdges[name], "")); len(sample) <= maxAwaitedLine {
			samples = append(samples, sample)
		}
	}
	return samples
}

func binarySamples() []string {
	every := ""
	for _, r := range []request{
		{opcode: 0x02, extras: be64(0), key: "a", value: "10"}, {opcode: 0x0c, key: "a"}, {opcode: 0x09, key: "b"},
		{opcode: 0x06, extras: be64(1) + be64(0) + be32(0), key: "a"}, {opcode: 0x0f, key: "a", value: "x"},
		{opcode: 0x23, extras: be32(5), key: "a"}, {opcode: 0x55, key: "k", value: "skipped"}, {opcode: 0x04, key: "a"},
		{opcode: 0x08, extras: be32(0)}, {opcode: 0x0b}, {opcode: 0x07}, {opcode: 0x0a},
	} {
		every += r.String()
	}
	return []string{every, binarySet("a", "1", 0) + binaryGet(longKey), binaryGet("a") + strings.Repeat("x", headerSize)}
}

func TestEverySplitGivesTheSameReplies(t *testing.T) {
	srv := smallServer(t)
	oversized := []string{
		crlf(sized("set a 0 0", smallItemLimit, "") + "get a|"),
		binarySet("a", strings.Repeat("x", smallItemLimit), 0) + binaryGet("a"),
	}
	for _, input := range slices.Concat(textSamples(), binarySamples(), oversized) {
		want := transcript(t, srv, input)
		for cut := range len(input) {
			if got := transcript(t, srv, input[:cut], input[cut:]); got != want {
				t.Fatalf("%s cut at %d\n got %s\nwant %s", brief(input), cut, brief(got), brief(want))
			}
		}
		if got := transcript(t, srv, bytewise(input)...); got != want {
			t.Fatalf("%s byte by byte\n got %s\nwant %s", brief(input), brief(got), brief(want))
		}
	}
}

func bytewise(input string) (pieces []string) {
	for i := range len(input) {
		pieces = append(pieces, input[i:i+1])
	}
	return pieces
}

// fuzzParser requires that no input causes a panic, a false alarm, a malformed
// packet, or a reply that depends on how the input arrives.
func fuzzParser(f *testing.F, prefix string, samples []string) {
	for _, sample := range samples {
		f.Add(strings.TrimPrefix(sample, prefix), uint16(len(sample)/2))
	}
	srv := smallServer(f)
	f.Fuzz(func(t *testing.T, input string, at uint16) {
		input = prefix + input
		cut := int(at) % (len(input) + 1)
		whole, split := transcript(t, srv, input), transcript(t, srv, input[:cut], input[cut:])
		if stats, err := srv.store.Stats(); err != nil || stats.IntegrityFailures > 0 {
			t.Fatalf("false alarm: %v", err)
		}
		// Statistics move, and the limit on an unfinished line depends on arrival.
		if whole != split && len(input) <= maxAwaitedLine && !strings.Contains(whole, "pointer_size") &&
			!strings.Contains(whole, "verbosity") {
			t.Fatalf("cut at %d\n got %s\nwant %s", cut, brief(split), brief(whole))
		}
	})
}

func FuzzText(f *testing.F) { fuzzParser(f, "", textSamples()) }

func FuzzMeta(f *testing.F) {
	fuzzParser(f, "m", slices.DeleteFunc(textSamples(), func(sample string) bool { return sample[0] != 'm' }))
}

func FuzzBinary(f *testing.F) { fuzzParser(f, "\x80", binarySamples()) }
