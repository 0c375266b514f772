package protocol

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
	"github.com/cloakroom/cloakroom/internal/cache/store"
)

func textLogin(token string) string { return fmt.Sprintf("set any 0 0 %d|%s|", len(token), token) }

func saslLogin(message string) string {
	return request{opcode: 0x21, key: "PLAIN", value: message}.String()
}

// guardedServer knows one user, and holds the key "a".
func guardedServer(t testing.TB) *server {
	t.Helper()
	srv := newServer(t, store.Config{ArenaSize: 4 << 20, Ordered: true}, Settings{
		Authenticate: func(user, password []byte) bool { return string(user) == "ann" && string(password) == "sesame" },
		Shutdown:     func() { t.Error("a stranger stopped the server") },
	})
	srv.connect().expect(t, textLogin("ann sesame")+"set a 0 0 6|hidden|", "STORED|STORED|")
	return srv
}

func TestTextLoginMatchesMemcached(t *testing.T) {
	ours := guardedServer(t).connect()
	its := cachetest.Dial(t, cachetest.StartMemcached(t, "-Y", cachetest.WriteFile(t, "ann:sesame\n")))
	for _, step := range []string{
		"get b|", "version|", "set b 0 0|", textLogin("ann"), textLogin("ann sesam"), textLogin("bob sesame"),
		textLogin("ann sesame"), "get any b|", textLogin("now a value"), "mg any s|",
	} {
		its.Send(step)
		ours.expect(t, step, its.Line())
	}
	expectStats(t, ours.stats(t, ""), map[string]string{"auth_cmds": "4", "auth_errors": "2"})
}

func TestSASL(t *testing.T) {
	c := guardedServer(t).connect()
	if got := c.expectStatuses(t, request{opcode: 0x20}.String(), statusOK)[0].body; got != "PLAIN" {
		t.Errorf("the mechanisms are %q", got)
	}
	for _, wrong := range []string{
		saslLogin(""), saslLogin("ann\x00sesame"), saslLogin("\x00ann\x00sesame\x00"), saslLogin("ann\x00bob\x00sesame"),
		request{opcode: 0x21, key: "CRAM-MD5", value: "\x00ann\x00sesame"}.String(),
	} {
		c.expectStatuses(t, wrong, statusForbidden)
	}
	c.expectStatuses(t, saslLogin("ann\x00ann\x00sesame")+binaryGet("a"), statusOK, statusOK)
	c.expectStatuses(t, saslLogin("\x00ann\x00wrong")+binaryGet("a"), statusForbidden, statusForbidden)
}

func TestLoginMayArriveByteByByte(t *testing.T) {
	srv := guardedServer(t)
	for _, input := range []string{crlf(textLogin("ann sesame") + "get a|"), saslLogin("\x00ann\x00sesame") + binaryGet("a")} {
		if got := srv.connect().sendInPieces(input, 1); !strings.Contains(got, "hidden") {
			t.Errorf("%q got %q", input, got)
		}
	}
}

func TestStrangersAreServedNothing(t *testing.T) {
	srv := guardedServer(t)
	for _, input := range []string{"get a|", "mg a v|", "stats|", "scan 5|", "flush_all noreply|", "md a q|", "shutdown|", "mn|", "|"} {
		srv.connect().expect(t, input, errAnonymous+"|")
	}
	for opcode, operation := range operations {
		if !operation.isSASL() {
			c := srv.connect()
			if c.expectStatuses(t, request{opcode: byte(opcode), key: "a"}.String(), statusForbidden); !c.closed {
				t.Errorf("still open after opcode %#x", opcode)
			}
		}
	}
	srv.connect().expect(t, textLogin("ann sesame")+"mg a v|", "STORED|VA 6|hidden|")
}

func TestStrangersCostLittle(t *testing.T) {
	srv := guardedServer(t)
	for name, input := range map[string]string{
		"long line":     "get" + strings.Repeat(" a", 10_000),
		"long token":    "set a 0 0 100000\r\n" + strings.Repeat("x", 10_000),
		"long message":  saslLogin(strings.Repeat("x", 10_000)),
		"long key":      request{opcode: 0x21, key: strings.Repeat("x", 10_000)}.String(),
		"many lines":    strings.Repeat("\n", 10_000),
		"many guesses":  strings.Repeat(saslLogin("\x00ann\x00guess"), 1000),
		"many listings": strings.Repeat(request{opcode: 0x20}.String(), 1000),
	} {
		c := srv.connect()
		if replies := c.sendInPieces(input, 100); !c.closed || c.peakPending > 4<<10 || len(replies) > 1<<10 {
			t.Errorf("%s: closed=%v, after holding %d bytes and sending %d", name, c.closed, c.peakPending, len(replies))
		}
	}
}

func FuzzStranger(f *testing.F) {
	for _, sample := range slices.Concat(textSamples(), binarySamples(), []string{saslLogin("\x00ann\x00x")}) {
		f.Add(sample)
	}
	srv := newServer(f, store.Config{ArenaSize: 4 << 20}, Settings{Authenticate: func(_, _ []byte) bool { return false }})
	srv.store = nil // any use of it panics
	f.Fuzz(func(t *testing.T, input string) {
		c := srv.connect()
		defer c.session.Close()
		if replies := c.send(input); !c.session.anonymous || len(replies) > 1<<10 {
			t.Fatalf("got %s", brief(replies))
		}
	})
}
