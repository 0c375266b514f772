package protocol

import (
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/store"
)

const smallItemLimit = 4 << 10

func smallServer(t testing.TB) *server {
	t.Helper()
	return newServer(t, store.Config{ArenaSize: 4 << 20, MaxItemSize: smallItemLimit}, Settings{})
}

func TestEndlessInputIsBounded(t *testing.T) {
	hugeSet := []byte(binarySet("a", "", 0))
	copy(hugeSet[8:], be32(1<<32-1))
	srv := smallServer(t)
	for name, c := range map[string]struct {
		start, repeated, reply string
		hangsUp                bool
	}{
		"junk":         {"", "x", "", true},
		"blanks":       {"", " ", "", true},
		"flags":        {"mg a", " v", "", true},
		"not a get":    {"getx", " k", "", true},
		"NUL":          {"get\x00", " k", "", true},
		"one key":      {"get ", "k", errFormat, true},
		"keys":         {"get ", strings.Repeat(" ", 1023) + "k", "CLIENT_ERROR line too long", true},
		"text value":   {"set a 0 0 2000000000\r\n", "x", errTooLarge, false},
		"meta value":   {"ms a 2000000000\r\n", "x", errTooLarge, false},
		"binary value": {string(hugeSet), "x", "Too large.", false},
	} {
		t.Run(name, func(t *testing.T) {
			client := srv.connect()
			got := client.send(c.start)
			piece := strings.Repeat(c.repeated, (32<<10)/len(c.repeated))
			for sent := 0; sent <= maxRetrievalLine && !client.closed; sent += len(piece) {
				got += client.send(piece)
			}
			if client.session.binding == Binary {
				got = got[headerSize:]
			}
			if client.closed != c.hangsUp || strings.TrimSpace(got) != c.reply {
				t.Errorf("closed=%v after %s", client.closed, brief(got))
			}
			if client.peakPending > smallItemLimit+maxLine {
				t.Errorf("%d bytes were left unconsumed", client.peakPending)
			}
		})
	}
}

func TestUnfinishedLineLimit(t *testing.T) {
	c := smallServer(t).connect()
	if c.send(strings.Repeat("x", maxAwaitedLine)); c.closed {
		t.Fatal("closed too early")
	}
	if c.send("x"); !c.closed {
		t.Fatal("still open")
	}
	if n, replies, next := c.session.Process([]byte("mn\r\n"), nil); n != 0 || len(replies) != 0 || next != Linger {
		t.Fatalf("served %q after hanging up", replies)
	}
}

func TestMultiGetBeyondTheBuffer(t *testing.T) {
	const repeats = 300
	srv := smallServer(t)
	srv.connect().expect(t, "set "+longestKey+" 0 0 1|1|", "STORED|")
	keys := strings.Repeat(" miss "+longestKey, repeats)
	values := strings.Repeat("VALUE "+longestKey+" 0 1|1|", repeats)
	for _, c := range []struct{ input, want string }{
		{"get" + keys + "|mn|", values + "END|MN|"},
		{"gat 0" + keys + " |mn|", values + "END|MN|"},
		{"get" + keys + " " + longKey + keys + "|mn|", values + errFormat + "|MN|"},
	} {
		for _, size := range []int{1, 255, 4096, len(c.input) * 2} {
			client := srv.connect()
			if got := client.sendInPieces(crlf(c.input), size); got != crlf(c.want) {
				t.Fatalf("in pieces of %d: %s", size, brief(got))
			}
			if client.peakPending > smallItemLimit+maxLine {
				t.Fatalf("%d bytes were left unconsumed", client.peakPending)
			}
		}
	}
}

func TestMultiGetWaitsForItsEnd(t *testing.T) {
	c := smallServer(t).connect()
	c.expect(t, "set a 0 0 1|1|", "STORED|")
	// The CR is the last byte that the session will hold.
	padding := strings.Repeat(" ", smallItemLimit+maxLine-len("get a"+longestKey+"\r"))
	c.expect(t, "get a"+padding+longestKey, "")
	c.expect(t, "|", "VALUE a 0 1|1|END|")
}

func TestLargeRepliesPause(t *testing.T) {
	const size, repeats = 100 << 10, 200
	srv := defaultServer(t)
	srv.connect().expect(t, sized("set a 0 0", size, ""), "STORED|")
	for input, want := range map[string]int{
		"get" + strings.Repeat(" a", repeats) + "\r\n": repeats*(len("VALUE a 0 102400\r\n\r\n")+size) + len("END\r\n"),
		strings.Repeat("mg a v\r\n", repeats):          repeats * (len("VA 102400\r\n\r\n") + size),
		strings.Repeat(binaryGet("a"), repeats):        repeats * (headerSize + 4 + size),
	} {
		c, got := srv.connect(), 0
		c.feed([]byte(input), func(replies []byte) { got += len(replies) })
		if got != want || c.peakReplies > drainSize+size+100 {
			t.Errorf("%q: %d bytes of %d, and %d at once", input[:8], got, want, c.peakReplies)
		}
		if c.session.out != nil {
			t.Error("the session kept the output")
		}
	}
}

func TestWant(t *testing.T) {
	srv := defaultServer(t)
	for _, input := range []string{crlf(sized("set a 0 0", 5000, "")), crlf(sized("ms a", 5000, "")), binarySet("a", strings.Repeat("x", 5000), 0)} {
		c := srv.connect()
		for _, step := range []struct{ from, to, want int }{{0, 3, 0}, {3, 100, len(input)}, {100, 200, len(input)}, {200, len(input), 0}} {
			c.send(input[step.from:step.to])
			if got := c.session.Want(); got != step.want {
				t.Errorf("%q: wants %d after %d bytes", input[:3], got, step.to)
			}
		}
	}
}
