package protocol

import (
	"fmt"
	"strings"
	"testing"
)

func TestExpiry(t *testing.T) {
	for name, setUp := range map[string]string{
		"relative":      "set a 0 10 1|1|",
		"absolute":      fmt.Sprintf("set a 0 %d 1|1|", testEpoch+10),
		"touch":         "set a 0 1 1|1|touch a 10|",
		"gat":           "set a 0 0 1|1|gat 10 a|",
		"append":        "set a 0 10 1|1|append a 0 99 1|1|",
		"incr":          "set a 0 10 1|9|incr a 1|",
		"ms":            "ms a 1 T10|1|",
		"mg":            "ms a 1|1|mg a T10|",
		"mg vivify":     "mg a N10|",
		"ma":            "ma a N0|ma a T10|",
		"ma vivify":     "ma a N10|",
		"md":            "ms a 1|1|md a I T10|",
		"flush":         "ms a 1|1|flush_all 10|",
		"flush again":   "ms a 1|1|flush_all 5|flush_all 10|",
		"binary set":    binarySet("a", "1", 10),
		"binary touch":  binarySet("a", "1", 0) + request{opcode: 0x1c, key: "a", extras: be32(10)}.String(),
		"binary gat":    binarySet("a", "1", 0) + request{opcode: 0x1d, key: "a", extras: be32(10)}.String(),
		"binary create": request{opcode: 0x05, key: "a", extras: be64(1) + be64(1) + be32(10)}.String(),
		"binary flush":  binarySet("a", "1", 0) + request{opcode: 0x08, extras: be32(10)}.String(),
	} {
		t.Run(name, func(t *testing.T) {
			srv := defaultServer(t)
			srv.connect().send(crlf(setUp))
			srv.clock.Add(9)
			c := srv.connect()
			if got := c.send("get a\r\n"); !strings.HasPrefix(got, "VALUE a") {
				t.Fatalf("gone a second early: %q", got)
			}
			srv.clock.Add(1)
			c.expect(t, "get a|add a 0 0 1|2|mg a v|", "END|STORED|VA 1|2|")
		})
	}
}

func TestDelayedFlushTakesLaterWrites(t *testing.T) {
	srv := defaultServer(t)
	c := srv.connect()
	c.expect(t, "flush_all 10|", "OK|")
	srv.clock.Add(9)
	c.expect(t, "ms a 1|1|mg a|", "HD|HD|")
	srv.clock.Add(1)
	c.expect(t, "mg a|", "EN|")
}

func TestMetaTimes(t *testing.T) {
	srv := defaultServer(t)
	c := srv.connect()
	c.expect(t, "ms a 1 T100|1|", "HD|")
	srv.clock.Add(30)
	if got := c.send("me a\r\n"); !strings.HasPrefix(got, "ME a exp=70 la=30 cas=") {
		t.Fatalf("me gives %q", got)
	}
	c.expect(t, "mg a t l u|mg a l R70|mg a l R71|mg a R71|", "HD t70 l30|HD l30|HD l0 W|HD Z|")
}
