package protocol

import (
	"strings"
	"testing"
)

var (
	noop         = request{opcode: 0x0a}.String()
	quietRefused = quietSet("z", strings.Repeat("x", smallItemLimit))
)

func quietSet(key, value string) string {
	return request{opcode: 0x11, extras: be64(0), key: key, value: value}.String()
}

func quietGet(key string) string { return request{opcode: 0x0d, key: key}.String() }

func binaryIncrement(opcode byte, key string) string {
	return request{opcode: opcode, extras: be64(1) + be64(0) + be32(0), key: key}.String()
}

func TestAFailureOfAPlainRequestIsItsOneReply(t *testing.T) {
	for _, input := range []string{"get a|", "get a a|", "mg a v|", "set a 0 0 1|2|", "delete a|"} {
		tamperedServer(t).connect().expect(t, input+"set a 0 0 1 noreply|3|mg a v|", tamperLine+"VA 1|3|")
	}
	tamperedServer(t).connect().expectStatuses(t, binaryGet("a")+noop, statusInternal, statusOK)
}

func TestAFailedQuietReadTakesThePlaceOfTheNoop(t *testing.T) {
	client := tamperedServer(t).connect()
	client.expectStatuses(t, quietGet("a")+quietSet("a", "x"))
	answers := client.expectStatuses(t, quietGet("a")+noop, statusOK, statusInternal)
	if last := answers[1]; last.opcode != 0x0a || last.body != "" {
		t.Errorf("the batch ends with opcode %#x and %q, want the no-op's and no body", last.opcode, last.body)
	}
	client.expectStatuses(t, request{opcode: 0x04, key: "a"}.String()+noop, statusOK, statusOK)
}

func TestAFailedQuietReadTakesThePlaceOfAPlainReply(t *testing.T) {
	input := quietGet("a") + binarySet("a", "y", 0) + binaryGet("a")
	tamperedServer(t).connect().expectStatuses(t, input, statusInternal, statusNotFound)
}

func TestAFailedQuietReadIsReportedAtQuit(t *testing.T) {
	tamperedServer(t).connect().expectStatuses(t, quietGet("a")+request{opcode: 0x07}.String(), statusInternal, statusOK)
}

func TestAFailedQuietWriteCostsAPlainRequestNothing(t *testing.T) {
	tamperedServer(t).connect().expectStatuses(t, quietSet("a", "x")+binarySet("a", "y", 0)+noop, statusOK, statusInternal, statusOK)
}

func TestRefusedQuietWritesWaitForTheEndOfTheBatch(t *testing.T) {
	for name, c := range map[string]struct {
		end  string
		want []status
	}{
		"no-op":      {noop, []status{statusTooLarge, statusNotNumber, statusOK}},
		"quit":       {request{opcode: 0x07}.String(), []status{statusTooLarge, statusNotNumber, statusOK}},
		"malformed":  {quietGet(longKey), []status{statusTooLarge, statusNotNumber, statusInvalid}},
		"multi-get":  {quietGet("a") + noop + noop, []status{statusOK, statusOK, statusTooLarge, statusNotNumber, statusOK}},
		"plain read": {binaryGet("a") + noop, []status{statusOK, statusTooLarge, statusNotNumber, statusOK}},
	} {
		t.Run(name, func(t *testing.T) {
			srv := smallServer(t)
			client := srv.connect()
			client.expectStatuses(t, quietGet("a")+noop, statusOK) // an earlier batch has no bearing
			client.expectStatuses(t, quietRefused+quietSet("a", "x")+binaryIncrement(0x15, "a"))
			srv.connect().expect(t, "mg a v|", "VA 1|x|")
			client.expectStatuses(t, c.end, c.want...)
		})
	}
}

func TestErrorsToQuietMetaRequests(t *testing.T) {
	refused := sized("ms b", smallItemLimit, " q")
	expectInAnyPieces(t, refused+"ma a q|", "", false)
	expectInAnyPieces(t, refused+"ma a q|md a q|mn|mg a|", errTooLarge+"|"+errNotNumber+"|MN|EN|", false)
	expectInAnyPieces(t, refused+"mg a v|mn|", errTooLarge+"|", true)
	expectInAnyPieces(t, refused+"get a|mn|", errTooLarge+"|", true)
	expectInAnyPieces(t, "mg "+longKey+" v q|mg a v q|mn|mn|", "VA 1|x|"+errFormat+"|", true)
}

// A client sends such a request again on its next connection.
func TestNoRequestIsRunAfterTheLastReply(t *testing.T) {
	srv := smallServer(t)
	srv.connect().expect(t, "ms a 1 q|1|mg a q z|delete a|delete a|", "CLIENT_ERROR invalid flag|")
	srv.connect().expect(t, "delete a|", "DELETED|")
}

func TestHeldErrorsAreBounded(t *testing.T) {
	got := smallServer(t).connect().send(crlf(strings.Repeat("md a q z|", maxHeld) + "mn|"))
	if len(got) > 2*maxHeld || !strings.HasSuffix(got, crlf("|MN|")) {
		t.Fatalf("got %s, want about %d bytes of errors and then MN", brief(got), maxHeld)
	}
}
