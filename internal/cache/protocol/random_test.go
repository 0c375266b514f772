package protocol

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// TestMain fixes rapid's seed. The flag -rapid.seed=0 asks for a random one.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

func pick[T any](t *rapid.T, choices ...T) T { return rapid.SampledFrom(choices).Draw(t, "choice") }

func oneIn(t *rapid.T, n int) bool { return rapid.IntRange(1, n).Draw(t, "chance") == n/2+1 }

func anyKey(t *rapid.T) string { return pick(t, "a", "b", "c") }

func anyValue(t *rapid.T) string {
	return pick(t, "1", "9", "10", "007", "18446744073709551615", "", "text", "5 ", "two\r\nlines")
}

// anyExptime avoids times so near that memcached's clock could reach them.
func anyExptime(t *rapid.T) string { return pick(t, "0", "1000", "2000", "5000", "-1") }
func anyDelta(t *rapid.T) string   { return pick(t, "1", "0", "9", "1000", "18446744073709551615") }
func anyCAS(t *rapid.T) string     { return pick(t, "#0", "#0", "#1", "#2", "0") }

// garble sometimes spoils a line. It spares those with a CAS, which could land
// in a place where the two servers' numbers would show.
func garble(t *rapid.T, line string) string {
	if strings.Contains(line, "#") || !oneIn(t, 5) {
		return line
	}
	words := strings.Fields(line)
	junk := pick(t, "x", "-1", "+7000", "99999999999999999999", "noreply", "Tx", "M", "v", "\xff", "1e3")
	at := rapid.IntRange(0, len(words)-1).Draw(t, "word")
	switch pick(t, "cut", "extend", "replace", "long key") {
	case "cut":
		words = words[:at]
	case "extend":
		words = append(words, junk)
	case "replace":
		// A CAS is filed under the key that the request was built for.
		if at != 1 {
			words[at] = junk
		}
	default:
		words[1] = longKey
	}
	return strings.Join(words, pick(t, " ", "  "))
}

func anyTextRequest(t *rapid.T) (key, input string) {
	key = anyKey(t)
	var line, data string
	switch name := pick(t, "set", "gets", "add", "replace", "append", "prepend", "cas", "get", "gat", "gats",
		"incr", "decr", "touch", "delete", "flush_all"); name {
	case "flush_all":
		return key, pick(t, "flush_all|", "flush_all 0 noreply|")
	case "gets":
		return key, garble(t, "gets "+key) + "|"
	case "get":
		return "", garble(t, "get "+key+" "+anyKey(t)) + "|"
	case "gat", "gats":
		return "", garble(t, name+" "+anyExptime(t)+" "+key+" "+anyKey(t)) + "|"
	case "incr", "decr":
		line = name + " " + key + " " + anyDelta(t)
	case "touch":
		line = "touch " + key + " " + anyExptime(t)
	case "delete":
		line = "delete " + key + pick(t, "", " 0")
	default:
		value := anyValue(t)
		line, data = fmt.Sprint(name, " ", key, " ", pick(t, "0", "7", "4294967295"), " ", anyExptime(t), " ", len(value)), value+"|"
		if name == "cas" {
			line += " " + anyCAS(t)
		}
		if oneIn(t, 20) {
			data = "z" + data
		}
	}
	return key, garble(t, line+pick(t, "", "", " noreply")) + "|" + data
}

func anyMetaRequest(t *rapid.T) (key, input string) {
	key = anyKey(t)
	name := pick(t, "mg", "ms", "mg", "ms", "ma", "md", "text")
	if name == "text" {
		return anyTextRequest(t)
	}
	line, data := name+" "+key, ""
	letters := map[string]string{"mg": "cvtTNRfksqulO", "ms": "cTCIMFkqO", "md": "IITCkqO", "ma": "vNcDJTtMCkqO"}[name]
	if name == "ms" {
		value := anyValue(t)
		line, data = fmt.Sprint(line, " ", len(value)), value+"|"
	}
	for _, letter := range rapid.SliceOfNDistinct(rapid.SampledFrom([]byte(letters)), 0, 6, rapid.ID).Draw(t, "flags") {
		line += " " + string(letter) + anyToken(t, name, letter)
	}
	if name == "ma" {
		line = strings.Replace(line, " T-1", " T0", 1) // the item has to outlive the step
	}
	return key, garble(t, line) + "|" + data
}

func anyToken(t *rapid.T, command string, letter byte) string {
	switch letter {
	case 'T', 'N':
		return anyExptime(t)
	case 'R':
		return pick(t, "1500", "3000", "0")
	case 'C':
		return anyCAS(t)
	case 'D', 'J':
		return anyDelta(t)
	case 'F', 'O':
		return pick(t, "0", "42")
	case 'M':
		if command == "ma" {
			return pick(t, "I", "+", "D", "-", "S")
		}
		return pick(t, "S", "E", "A", "P", "R", "D")
	}
	return ""
}

func anyBinaryRequest(t *rapid.T) (r request, casAge int) {
	// Version and stat have answers of our own.
	r.opcode = rapid.ByteRange(0, 0x26).Filter(func(b byte) bool { return b != 0x0b && b != 0x10 }).Draw(t, "opcode")
	exptime := be32(pick[uint32](t, 0, 1000, 2592001, 1<<32-1))
	op := operations[r.opcode]
	switch op.action {
	case doGet, doDelete, doAuthenticate:
		r.key = anyKey(t)
	case doGetAndTouch, doTouch:
		r.key, r.extras = anyKey(t), exptime
	case doIncrement, doDecrement:
		r.key, r.extras = anyKey(t), be64(pick[uint64](t, 1, 95, 1<<64-1))+be64(pick[uint64](t, 0, 100))+exptime
	case doWrite:
		r.key, r.value = anyKey(t), anyValue(t)
		if !slices.Contains([]byte{0x0e, 0x0f, 0x19, 0x1a}, r.opcode) {
			r.extras = be32(pick[uint32](t, 0, 7)) + exptime
		}
	}
	// The two cases left out are where memcached loses its place in the stream.
	if op.action != doUnknown && oneIn(t, 10) {
		switch pick(t, "extras", "key", "value") {
		case "extras":
			r.extras = strings.Repeat("\x00", pick(t, 0, 4, 8, 20, 21))
		case "key":
			r.key = pick(t, "", "a", longKey)
		default:
			if op.action != doTouch && op.action != doGetAndTouch {
				r.value += "x"
			}
		}
	}
	return r, pick(t, -1, -1, -1, 0, 1)
}

func compareRandom(t *testing.T, d dialect, step func(*rapid.T, *duet)) {
	onBothIndexes(t, func(t *testing.T, tw twins) { compareRandomOn(t, tw, d, step) })
}

func compareRandomOn(t *testing.T, tw twins, d dialect, step func(*rapid.T, *duet)) {
	rapid.Check(t, func(t *rapid.T) {
		control := tw.connect(t, textDialect)
		defer control.close()
		control.compareText(t, "", "flush_all|stats reset|")
		both := tw.connect(t, d)
		defer both.close()
		for range rapid.IntRange(40, 80).Draw(t, "steps") {
			step(t, both)
		}
		control.compareText(t, "", "mg a v f t|mg b v f t|mg c v f t|")

		reply, _ := control.ask(t, "stats\r\n")
		ours, its := control.client.stats(t, ""), parseStats(t, strings.TrimSuffix(reply, textDialect.markerReply))
		for _, name := range append([]string{"cmd_get", "cmd_touch"}, counterNames[cmdSet:bytesRead]...) {
			if ours[name] != its[name] {
				t.Fatalf("%s is %s, and memcached's %s", name, ours[name], its[name])
			}
		}
	})
}

func TestRandomTextMatchesMemcached(t *testing.T) {
	compareRandom(t, textDialect, func(t *rapid.T, d *duet) {
		key, input := anyTextRequest(t)
		d.compareText(t, key, input)
	})
}

func TestRandomMetaMatchesMemcached(t *testing.T) {
	compareRandom(t, textDialect, func(t *rapid.T, d *duet) {
		key, input := anyMetaRequest(t)
		d.compareText(t, key, input)
		// memcached forgets an ma's T when the number grows, so bring the two back in step.
		if strings.HasPrefix(input, "ma ") && strings.Contains(input, " T") {
			d.compareText(t, key, "touch "+key+" 2000|")
		}
	})
}

func TestRandomBinaryMatchesMemcached(t *testing.T) {
	compareRandom(t, binaryDialect, func(t *rapid.T, d *duet) {
		r, casAge := anyBinaryRequest(t)
		d.compare(t, r.key, func(seen *versions) string {
			if casAge >= 0 {
				r.cas = seen.latest(casAge)
			}
			return r.String()
		})
	})
}
