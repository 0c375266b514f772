package protocol

import (
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/store"
)

var (
	longestKey = strings.Repeat("k", store.MaxKeySize)
	longKey    = longestKey + "k"
)

// largest is the largest value that a one-byte key can have, without flags.
const largest = defaultItemLimit - 60

// textEdges are conversations, in steps, that memcached and we must answer alike.
var textEdges = map[string][]string{
	"line ends":     {"set a 0 0 1\n1|get a\n", "|", "\n", " |", "get a\r\r\n", "  get   a  |", "get a\tb|", "get \r|"},
	"NUL in a line": {"set a 0 0 1|1|", "get a\x00b a|", "get\x00 a|", "set a\x00 0 0 1|1|", "\x00|", "mg a v\x00 z|"},
	"unknown":       {"bogus|", "GET a|", "g|", "mx a|", "get|", "gets |", "gat|", "gat 1|", "gat x a|", "mn x|"},
	"HTTP":          {"POST / HTTP/1.1|set a 0 0 1|1|", "get a|"},
	"quit":          {"quit|get a|", "quit now|"},
	"key sizes": {
		"set " + longestKey + " 0 0 1|1|", "gets " + longestKey + "|", "mg " + longestKey + " k v|",
		"set " + longKey + " 0 0 1|1|", "get " + longestKey + " " + longKey + "|", "gat 0 " + longKey + "|",
		"delete " + longKey + "|", "incr " + longKey + " 1|", "touch " + longKey + " 1|", "me " + longKey + "|",
		"mg " + longKey + "|", "ms " + longKey + " 1|1|", "md " + longKey + "|", "ma " + longKey + "|",
	},
	"numbers": {
		"set a +1 +0 +1|1|get a|", "set a 4294967295 0 1|1|get a|", "set a 4294967297 4294967296 1|1|mg a f t|",
		"set a -1 0 1|1|", "set a -0 -0 01|1|get a|", "set a 0 0 -1|", "set a 0 0 2147483646|", "set a 1\tx 0 1|2|get a|",
		"set a 0x1 0 1|1|", "set a 0 1.5 1|1|", "set a 18446744073709551616 0 1|1|", "set a 0 9223372036854775808 1|1|",
		"set a 0 -9223372036854775808 1|3|get a|", "cas a 0 0 1 -1|1|", "cas a 0 0 1 0|1|",
	},
	"expiry": {
		"set a 0 -1 1|1|get a|", "set a 0 2592000 1|1|mg a t|", "set a 0 2592001 1|1|get a|",
		"set a 0 2147483647 1|1|get a|", "set a 0 2147483648 1|1|get a|", "add a 0 -1 1|1|add a 0 0 1|2|",
		"gat -1 a a|", "set a 0 0 1|1|touch a -1|touch a 0|",
	},
	"data chunks": {"set a 0 0 1|1|", "set a 0 0 1|22|", "set a 0 0 3|2|", "set a 0 0 1\n2\n\n", "set a 0 0 1|2\r\r\n", "ms a 1 q|22|", "get a|", "set a 0 0 0||get a|"},
	"noreply": {
		"set a 0 0 1 noreply|1|add a 0 0 1 noreply|1|", "set a x 0 1 noreply|1|", "set a 0 0 1 noreply|22|", "set a 0 0 noreply|",
		"set a 0 0 1 other|1|", "set a 0 0 1 noreply x|1|", "incr a noreply|", "incr a x noreply|", "touch a x noreply|", "get noreply|",
	},
	"delete": {
		"delete|", "delete a 0|", "delete a 1|", "delete a 00|", "delete a 0 noreply|", "delete a 1 noreply|", "delete noreply|",
		"delete a noreply 0|", "delete a 0 0|", "delete a 0 noreply x|", "delete a noreply noreply|",
	},
	"counters": {
		"set a 5 0 3|100|decr a 1|get a|", "decr a 1000|get a|", "incr a 1000|get a|", "incr a 18446744073709551615|get a|",
		"incr a 18446744073709551616|", "incr a -1|", "set a 0 0 0||incr a 1|", "set a 0 0 4| 1 x|incr a 1|get a|",
		"set a 0 0 2|1x|incr a 1|", "set a 0 0 2|-1|incr a 1|", "set a 0 0 20|18446744073709551616|incr a 1|",
	},
	"flush": {
		"set a 0 0 1|1|flush_all|get a|", "set a 0 0 1|1|get a|", "flush_all noreply|get a|", "flush_all x|", "flush_all 0 x|",
		"flush_all noreply 0|", "flush_all 0 noreply x|", "set a 0 0 1|1|flush_all -1|get a|",
	},
	"admin": {
		"verbosity|", "verbosity 0|", "verbosity x|", "verbosity 0 noreply|", "verbosity 0 0 0|", "stats bogus|", "stats noreply|", "stats reset|",
		"stats detail|", "stats detail off|", "stats detail dump|", "stats sizes|", "shutdown|", "slabs|", "lru|", "cache_memlimit|",
		"lru_crawler crawl all|", "lru_crawler metadump all|",
	},
	"cas": {"cas a 0 0 1 1|1|", "set a 0 0 1|1|gets a|", "touch a 1000|gats 2000 a|", "cas a 0 0 1 #0|2|cas a 0 0 1 #0|3|gets a|"},
	"meta syntax": {
		"mg|", "ms|", "md|", "ma|", "me|", "ms a|", "ms a x|", "ms a 1 z|1|", "ms a 1 MX|1|", "ms a 1 M|1|", "ms a 1 Fx|1|", "ms a 1 Tx Fx|1|",
		"mg a v v|", "mg a \x80|", "mg a 1|", "mg a Dx Jx|", "mg a Tx z|", "md a z|", "ma a Dx|", "ma a MX|", "mg a Pa Lb k Oc s|",
		"mg a O" + strings.Repeat("o", 31) + "|", "mg a O" + strings.Repeat("o", 32) + "|", "md a O" + strings.Repeat("o", 32) + "|",
		"ma a O" + strings.Repeat("o", 32) + "|", "ms a 1 O" + strings.Repeat("o", 32) + "|1|",
		"mg a" + strings.Repeat(" P", 17) + "|", "mg a" + strings.Repeat(" P", 18) + "|", "md a" + strings.Repeat(" P", 40) + "|",
		"ms a 1" + strings.Repeat(" P", 17) + "|1|",
	},
	"base64": {
		"ms AAEgCg== 1 b k|1|", "mg AAEgCg== b k v|", "me AAEgCg== b|", "ma AAEgCg== k b v|", "md AAEgCg== b k|", "mg AAEgCg== k b|",
		"ms YQ== 1 b|1|get a|", "mg YQ b|", "mg \r b|", "mg ==== b|", "ms ? 1 b|1|", "md ? b|", "me ? b|",
	},
	"fetched": {
		"ms a 1 T1000 F1|1|me a|", "mg a h u|", "mg a h l|", "mg a h|", "me a|", "ms a 1|2|mg a h|", "ms a 1|3|touch a 1000|mg a h|",
		"mg b N0 h l|",
	},
	"flag order": {"ms a 1 T1000|1|", "mg a t T2000|", "mg a T3000 t|", "mg a R2000 T1000|", "mg a T3000 R2000|", "mg b t N1000|", "mg c N1000 T2000 t|"},
	"stale": {
		"ms a 1 c T1000|1|", "md a I T2000|", "mg a c t v|", "mg a c|", "ms a 1 I C#1 T5000 c|2|", "mg a t v|", "ma a|mg a|",
		"ms a 1 I C0|3|", "ms a 1 I C18446744073709551615|3|", "ms a 1 MA|4|mg a v|",
	},
	"quiet": {"mg a q v|", "md a q|", "ma a q|", "ma a q N0 J5 v|", "ma a q v|", "ms a 1 q|1|", "ms a 1 q ME|1|", "md a q C1|", "md a q|"},
}

var sizeEdges = map[string][]string{
	"limit":           {sized("set a 0 0", largest, ""), "get a|", sized("set a 0 0", largest+1, ""), "get a|"},
	"flags count":     {sized("set a 1 0", largest-4, ""), sized("set a 1 0", largest-3, "")},
	"old value stays": {"set a 0 0 1|1|", sized("replace a 0 0", largest+1, ""), sized("append a 0 0", largest+1, ""), "get a|"},
	"noreply":         {"set a 0 0 1|1|", sized("set a 0 0", 2*largest, " noreply"), "get a|"},
	"meta":            {"set a 0 0 1|1|", sized("ms a", largest+1, " q MA"), "get a|"},
	"append":          {sized("set a 0 0", largest-1, ""), "prepend a 0 0 1|1|", "append a 0 0 1|2|", "ms a 1 MP|3|", "get a|"},
	"huge counter":    {"set a 0 0 2|1 |", sized("append a 0 0", 512<<10-62, ""), "incr a 1|", "append a 0 0 1|x|", "incr a 1|"},
	"many keys":       {"set k 0 0 1|1|", "get" + strings.Repeat(" k missing", 3000) + "|"},
	"long line":       {"set " + strings.Repeat("k", 3000) + " 0 0 1|1|", strings.Repeat("x", 2*maxLine) + "|"},
}

func TestTextEdgesMatchMemcached(t *testing.T) { onBothIndexes(t, compareTextEdges) }

func compareTextEdges(t *testing.T, tw twins) {
	for _, table := range []map[string][]string{textEdges, sizeEdges} {
		for name, steps := range table {
			t.Run(name, func(t *testing.T) {
				d := tw.connect(t, textDialect)
				defer d.close()
				for _, step := range append([]string{"flush_all|"}, steps...) {
					d.compareText(t, "a", step)
				}
			})
		}
	}
}

func TestBinaryEdgesMatchMemcached(t *testing.T) { onBothIndexes(t, compareBinaryEdges) }

func compareBinaryEdges(t *testing.T, tw twins) {
	shortBody := []byte(binaryGet("abc"))
	shortBody[11] = 2
	set := binarySet("a", "1", 0)
	tooLarge := strings.Repeat("x", largest+1)

	for name, steps := range map[string][]string{
		"bad magic":  {set, "get a\r\n" + strings.Repeat(" ", headerSize)},
		"short body": {string(shortBody)},
		"key sizes":  {binarySet(longestKey, "1", 0), binaryGet(longestKey), binaryGet(longKey), binaryGet("")},
		"any key":    {binarySet("a \r\n\x00", "1", 0), request{opcode: 0x0c, key: "a \r\n\x00"}.String(), binaryGet("a")},
		"far expiry": {binarySet("a", "1", 1<<31), binaryGet("a"), binarySet("a", "1", 1<<32-1), binaryGet("a")},
		"limit":      {binarySet("a", tooLarge[1:], 0), request{opcode: 0x0e, key: "a", value: "x"}.String(), binaryGet("a")},
		"too large":  {set, request{opcode: 0x19, key: "a", value: tooLarge}.String(), binaryGet("a"), binarySet("a", tooLarge, 0), binaryGet("a")},
		"SASL":       {request{opcode: 0x20}.String(), request{opcode: 0x21, key: "PLAIN", value: "\x00a\x00b"}.String()},
		"stats":      {request{opcode: 0x10, key: "reset"}.String(), request{opcode: 0x10, key: "sizes"}.String(), request{opcode: 0x10, key: "bogus"}.String()},
	} {
		t.Run(name, func(t *testing.T) {
			d := tw.connect(t, binaryDialect)
			defer d.close()
			for _, step := range append([]string{request{opcode: 0x08}.String()}, steps...) {
				d.compare(t, "a", func(*versions) string { return step })
			}
		})
	}
}

func TestSettingsMatchMemcached(t *testing.T) {
	converse := func(tw twins, d dialect, steps ...string) {
		both := tw.connect(t, d)
		defer both.close()
		for _, step := range steps {
			both.compare(t, "a", func(*versions) string { return crlf(step) })
		}
	}
	noFlush := newTwins(t, store.Config{}, Settings{DisableFlush: true}, "-F")
	converse(noFlush, textDialect, "set a 0 0 1|1|", "flush_all|", "flush_all noreply|", "get a|")
	converse(noFlush, textDialect, "shutdown|", "refresh_certs|")
	converse(noFlush, binaryDialect, request{opcode: 0x18}.String(), binaryGet("a"))

	stoppable := newTwins(t, store.Config{}, Settings{Shutdown: func() { t.Error("it was shut down") }}, "-A")
	converse(stoppable, textDialect, "shutdown now|", "shutdown graceful now|")
	converse(newTwins(t, store.Config{}, Settings{Binding: Text}, "-B", "ascii"), textDialect, binaryGet("a")+"|")
	converse(newTwins(t, store.Config{}, Settings{Binding: Binary}, "-B", "binary"), textDialect, "get "+longestKey+"|")
	converse(newTwins(t, store.Config{MaxItemSize: 2 << 20}, Settings{}, "-I", "2m"), textDialect,
		sized("set a 0 0", 2<<20-60, ""), sized("set a 0 0", 2<<20-59, ""))
}
