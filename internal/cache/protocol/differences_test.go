package protocol

import (
	"strings"
	"testing"
)

// TestTextDifferences pins the answers that docs/protocol.md lists as our own.
func TestTextDifferences(t *testing.T) {
	longOpaque := " O" + strings.Repeat("o", maxOpaque)
	srv := defaultServer(t)
	for name, c := range map[string]struct{ input, want string }{
		"version":              {"version|", "VERSION 1.6.18-cloakroom|"},
		"size beyond 32 bits":  {"set a 0 0 4294967297|", errFormat + "|"},
		"huge negative":        {"incr a -18446744073709551615|", "CLIENT_ERROR invalid numeric delta argument|"},
		"long key in a get":    {"set a 0 0 1|1|gat -1 a " + longKey + "|mg a|", "STORED|" + errFormat + "|HD|"},
		"long gat":             {"gat 0" + strings.Repeat(" k", maxLine) + "|", "END|"},
		"long opaque":          {"ma a N0" + longOpaque + "|mg a N0" + longOpaque + "|mg a|", errOpaque + "|" + errOpaque + "|EN|"},
		"TTL in the past":      {"ms a 1|1|mg a T-1 t|", "HD|HD t0|"},
		"T of a longer number": {"ms a 1|9|ma a T1000|mg a t|", "HD|HD|HD t1000|"},
		"key echo":             {"ms YQ== 1 b|1|mg a k|ms b 1|1|mg Yg== b k|", "HD|HD ka|HD|HD kYg== b|"},
		"strict base64":        {"mg Y-Q== b|", "CLIENT_ERROR error decoding key|"},
		"padding":              {"ms a 2|10|mg a v|decr a 1|mg a v|", "HD|VA 2|10|9|VA 2|9 |"},
		"flush in the past":    {"ms a 1|1|flush_all 2592001|mg a|", "HD|OK|EN|"},
		"slabs":                {"slabs automove 1|slabs automove 1 noreply|", "CLIENT_ERROR slab reassignment disabled|"},
		"lru":                  {"lru mode flat|", "CLIENT_ERROR lru tuning not supported|"},
		"watch":                {"watch|", "CLIENT_ERROR watch commands not allowed|"},
		"cache_memlimit":       {"cache_memlimit 100|", "MEMLIMIT_ADJUST_FAILED out of bounds or unable to adjust|"},
		"cachedump":            {"stats cachedump 1 0|", "CLIENT_ERROR stats cachedump not allowed|"},
		"detail":               {"stats detail on|", "CLIENT_ERROR stats detail not supported|"},
	} {
		t.Run(name, func(t *testing.T) {
			srv.connect().expect(t, "flush_all|"+c.input, "OK|"+c.want)
		})
	}
}

func TestBinaryStreamStaysInStep(t *testing.T) {
	c := defaultServer(t).connect()
	c.expectStatuses(t, request{opcode: 0x55, extras: "e", key: "k", value: "v"}.String()+noop, statusUnknown, statusOK)
	c.expectStatuses(t, request{opcode: 0x1c, extras: be32(0), key: "k", value: "v"}.String()+noop, statusNotFound, statusOK)
	if got := c.expectStatuses(t, request{opcode: 0x0b}.String(), statusOK)[0].body; got != Version {
		t.Fatalf("version is %q", got)
	}
}
