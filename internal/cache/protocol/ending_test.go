package protocol

import (
	"strings"
	"testing"
)

// command is a value that must never be run.
const command = "get a"

// expectInAnyPieces sends input to a server that holds a, in one piece and byte by byte.
func expectInAnyPieces(t *testing.T, input, want string, ends bool) {
	t.Helper()
	for _, piece := range []int{1, 1 << 20} {
		client := smallServer(t).connect()
		client.expect(t, "set a 0 0 1|x|", "STORED|")
		if got := client.sendInPieces(crlf(input), piece); got != crlf(want) || client.closed != ends {
			t.Fatalf("in pieces of %d bytes: got %s and closed = %v, want %s and %v", piece, brief(got), client.closed, brief(crlf(want)), ends)
		}
	}
}

func (c *client) expectEnd(t *testing.T) {
	t.Helper()
	if !c.closed {
		t.Fatal("the session is open, want it ended")
	}
}

func TestAMalformedLineCostsOnlyItself(t *testing.T) {
	for name, c := range map[string]struct{ line, want string }{
		"long key":            {"set " + longKey + " 0 0 5", errFormat},
		"key with a blank":    {"add b c 0 0 5", errFormat},
		"key with two blanks": {"set b c d 0 0 5", errUnknown},
		"key of many words":   {"set" + strings.Repeat(" b", maxWords) + " 0 0 5", errUnknown},
		"bad flags":           {"set b -1 0 5", errFormat},
		"cas with a blank":    {"cas b c 0 0 5 77", errFormat},
	} {
		t.Run(name, func(t *testing.T) {
			const rest = "|" + command + "|delete a noreply|mg a|"
			expectInAnyPieces(t, c.line+rest, c.want+"|EN|", false)
			expectInAnyPieces(t, c.line+" noreply"+rest, "EN|", false)
		})
	}
	expectInAnyPieces(t, "ms "+longKey+" 5|"+command+"|mn|", errFormat+"|MN|", false)
	expectInAnyPieces(t, "incr b c 1 noreply|flush_all 1 2 noreply|mg a|", "HD|", false)
}

func TestNothingFollowsAValueWhoseEndIsUnknown(t *testing.T) {
	for name, c := range map[string]struct{ input, want string }{
		"bad key and wrong size": {"set b c 0 0 4|" + command + "|", errFormat + "|"},
		"bad key and no size":    {"set b c 0 0 x|" + command + "|", errFormat + "|"},
		"no size":                {"set b 0 3600|" + command + "|", errUnknown + "|"},
		"no size and noreply":    {"set b 0 3600 noreply|" + command + "|", ""},
		"key with a blank in ms": {"ms b c 5 q|" + command + "|", errFormat + "|"},
		"size beyond 31 bits":    {"set b 0 0 3000000000|" + command + "|", errFormat + "|"},
		"bad data chunk":         {"set b 0 0 1|xyz" + command + "|", errDataChunk + "|"},
		"bad chunk and noreply":  {"set b 0 0 1 noreply|xyz" + command + "|", ""},
		"bad data chunk in ms":   {"ms b 1|xyz" + command + "|", errDataChunk + "|"},
	} {
		t.Run(name, func(t *testing.T) { expectInAnyPieces(t, c.input+"mg a v|get a|mn|", c.want, true) })
	}
}

func TestErrorsThatLeaveAClientInStep(t *testing.T) {
	text := smallServer(t).connect()
	text.expect(t, sized("set a 0 0", smallItemLimit, "")+sized("set a 0 0", smallItemLimit, " noreply")+"mn|", errTooLarge+"|MN|")
	text.expect(t, "get "+longKey+"|bogus|mg q z|md a q|mn|", errFormat+"|ERROR|CLIENT_ERROR invalid flag|NF|MN|")
	text.expect(t, "set a 0 0 -1|set a 0 0 1|x|cas a 0 0 1|y|ms a|mn|", errFormat+"|STORED|ERROR|ERROR|"+errFormat+"|MN|")

	large := binarySet("a", strings.Repeat("x", smallItemLimit), 0)
	quietDelete := request{opcode: 0x14, key: "a"}.String()
	smallServer(t).connect().expectStatuses(t, large+quietDelete+noop, statusTooLarge, statusNotFound, statusOK)
}

func TestStrangersStayInStep(t *testing.T) {
	srv := guardedServer(t)
	for input, want := range map[string]string{
		"add b 0 0 1|x|":               errAnonymous,
		"ms b 1|x|":                    errAnonymous,
		"delete b noreply|":            errAnonymous,
		"mg b q|":                      errAnonymous,
		"set b 0 0 7 noreply|ann bad|": errCredentials,
		"set b 0 0 3|ann sesame|":      "CLIENT_ERROR bad command line termination",
	} {
		client := srv.connect()
		client.expect(t, input+textLogin("ann sesame")+"get a|", want+"|")
		client.expectEnd(t)
	}
	srv.connect().expect(t, "set b 0 0 10 noreply|ann sesame|mn|", "MN|")
}
