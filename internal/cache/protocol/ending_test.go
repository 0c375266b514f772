package protocol

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cloakroom/cloakroom/internal/cache/store"
)

var noop = request{opcode: 0x0a}.String()

// expectEnd requires that the client has been told that no more replies will come.
func (c *client) expectEnd(t *testing.T) {
	t.Helper()
	if !c.ended || c.closed {
		t.Fatalf("ended = %v and closed = %v, want only the sending side closed", c.ended, c.closed)
	}
}

func TestTextErrorsThatAreTheLastReply(t *testing.T) {
	const command = "get a" // a value that must never be run
	for name, c := range map[string]struct{ input, want string }{
		"quiet and too large":     {sized("ms b", smallItemLimit, " q"), errTooLarge + "|"},
		"quiet with a long key":   {"mg " + longKey + " v f k q s|", errFormat + "|"},
		"quiet with a bad flag":   {"md b q z|", errSomeFlag + "|"},
		"quiet with many flags":   {"mg b" + strings.Repeat(" P", 40) + " q|", "CLIENT_ERROR options flags are too long|"},
		"quiet and no number":     {"ma a q|", errNotNumber + "|"},
		"noreply with a blank":    {"incr b c 1 noreply|", errUnknown + "|"},
		"flush with a stray word": {"flush_all 1 2 noreply|", errUnknown + "|"},
		"long key":                {"set " + longKey + " 0 0 5|" + command + "|", errFormat + "|"},
		"long key and noreply":    {"set " + longKey + " 0 0 5 noreply|" + command + "|", ""},
		"long key in ms":          {"ms " + longKey + " 5|" + command + "|", errFormat + "|"},
		"key with a blank":        {"add b c 0 0 5|" + command + "|", errFormat + "|"},
		"key with two blanks":     {"set b c d 0 0 5|" + command + "|", errUnknown + "|"},
		"empty key":               {"set  0 0 5|" + command + "|", errUnknown + "|"},
		"bad flags":               {"set b -1 0 5|" + command + "|", errFormat + "|"},
		"size beyond 31 bits":     {"set b 0 0 3000000000|" + command + "|", errFormat + "|"},
		"bad data chunk":          {"set b 0 0 1|xyz" + command + "|", errDataChunk + "|"},
		"bad chunk and noreply":   {"set b 0 0 1 noreply|xyz" + command + "|", ""},
		"bad data chunk in ms":    {"ms b 1|xyz" + command + "|", errDataChunk + "|"},
	} {
		t.Run(name, func(t *testing.T) {
			for _, piece := range []int{1, 1 << 20} {
				client := smallServer(t).connect()
				got := client.sendInPieces(crlf("set a 0 0 1|x|"+c.input+"mg a v|get a|mn|"), piece)
				if want := crlf("STORED|" + c.want); got != want {
					t.Fatalf("in pieces of %d bytes: got %s, want %s", piece, brief(got), brief(want))
				}
				client.expectEnd(t)
			}
		})
	}
}

func TestBinaryErrorsThatAreTheLastReply(t *testing.T) {
	for name, c := range map[string]struct {
		request request
		want    status
	}{
		"too large": {request{opcode: 0x11, extras: be64(0), key: "b", value: strings.Repeat("x", smallItemLimit)}, statusTooLarge},
		"no number": {request{opcode: 0x15, extras: be64(1) + be64(0) + be32(0), key: "a"}, statusNotNumber},
		"long key":  {request{opcode: 0x0d, key: longKey}, statusInvalid},
	} {
		t.Run(name, func(t *testing.T) {
			client := smallServer(t).connect()
			client.expectStatuses(t, binarySet("a", "x", 0)+c.request.String()+binaryGet("a")+noop, statusOK, c.want)
			client.expectEnd(t)
		})
	}
}

func TestTamperingInABatchIsTheLastReply(t *testing.T) {
	for _, input := range []string{"get a|", "get a a|", "mg a v|", "mg a v k q|", "set a 0 0 1|2|", "delete a|"} {
		client := tamperedServer(t).connect()
		client.expect(t, "mn|"+input+"version|mn|", "MN|"+tamperLine)
		client.expectEnd(t)
	}
	for _, opcode := range []byte{0x00, 0x09, 0x0c, 0x0d, 0x04, 0x14} {
		client := tamperedServer(t).connect()
		client.expectStatuses(t, noop+request{opcode: opcode, key: "a"}.String()+noop+noop, statusOK, statusInternal)
		client.expectEnd(t)
	}
}

func TestAQuietRequestIsInABatchWhoseRestHasYetToArrive(t *testing.T) {
	text := tamperedServer(t).connect()
	text.expect(t, "mg a v q|", tamperLine)
	text.expect(t, "mn|", "")
	text.expectEnd(t)

	binary := tamperedServer(t).connect()
	binary.expectStatuses(t, request{opcode: 0x0d, key: "a"}.String(), statusInternal)
	binary.expectStatuses(t, noop)
	binary.expectEnd(t)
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

func TestNoMemoryForAQuietWriteIsTheLastReply(t *testing.T) {
	srv := newServer(t, store.Config{ArenaSize: 4 << 20, MaxItemSize: 64 << 10, NoEviction: true}, Settings{})
	var text, binary strings.Builder
	for i := range 200 {
		text.WriteString(sized(fmt.Sprint("ms text", i), 50<<10, " q"))
		binary.WriteString(request{opcode: 0x11, extras: be64(0), key: fmt.Sprint("binary", i), value: strings.Repeat("x", 50<<10)}.String())
	}
	srv.connect().expect(t, text.String()+"mn|", errNoSpace+"|")
	srv.connect().expectStatuses(t, binary.String()+noop, statusNoMemory)
}

func TestWritesAfterTheLastReply(t *testing.T) {
	count := func(opcode byte, key string) string {
		return request{opcode: opcode, extras: be64(1) + be64(0) + be32(0), key: key}.String()
	}
	for name, c := range map[string]struct{ quiet, others string }{
		"text": {
			crlf("md z q z|set a 0 0 1 noreply|2|delete b noreply|ma c q|"),
			crlf("get a|set d 0 0 1|2|delete e|incr f 1|append f 0 0 19|flush_all noreply||ms f 1|2|ma f|flush_all|incr c 1 noreply|"),
		},
		"binary": {
			request{opcode: 0x11, extras: be64(0), key: "z", value: strings.Repeat("x", smallItemLimit)}.String() +
				request{opcode: 0x11, extras: be64(0), key: "a", value: "2"}.String() + request{opcode: 0x14, key: "b"}.String() + count(0x15, "c"),
			binaryGet("a") + binarySet("d", "2", 0) + request{opcode: 0x04, key: "e"}.String() + count(0x05, "f") +
				request{opcode: 0x0e, key: "f", value: "2"}.String() + request{opcode: 0x08}.String() + count(0x15, "c"),
		},
	} {
		t.Run(name, func(t *testing.T) {
			srv := smallServer(t)
			witness, client := srv.connect(), srv.connect()
			for _, key := range "abcdef" {
				witness.expect(t, fmt.Sprintf("ms %c 1|1|", key), "HD|")
			}
			if got := client.send(c.quiet); got == "" || client.ended {
				t.Fatalf("after the quiet writes: got %s and ended = %v, want an error and no end yet", brief(got), client.ended)
			}
			witness.expect(t, "mg a v|mg b v|mg c v|", "VA 1|2|EN|VA 1|2|")
			if got := client.send(c.others); got != "" {
				t.Fatalf("after the last reply: got %s, want nothing", brief(got))
			}
			client.expectEnd(t)
			witness.expect(t, "mg d v|mg e v|mg f v|mg c v|", "VA 1|2|EN|VA 1|1|VA 1|3|")
		})
	}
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

func TestALostSessionHangsUpOnAClientThatKeepsSending(t *testing.T) {
	srv := smallServer(t)
	synctest.Test(t, func(t *testing.T) {
		client := srv.connect()
		client.expect(t, "set a b 0 0 1|x|", errFormat+"|")
		client.expect(t, "mn|", "")
		client.expectEnd(t)
		time.Sleep(maxLingering + time.Second)
		client.expect(t, "mn|", "")
		if !client.closed {
			t.Errorf("the session is open after %v, want it closed", maxLingering+time.Second)
		}
	})
}
