package protocol

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
	"github.com/cloakroom/cloakroom/internal/cache/store"
)

// twins is our server and a real memcached, set up alike.
type twins struct {
	ours *server
	addr string
}

func newTwins(t *testing.T, config store.Config, settings Settings, args ...string) twins {
	t.Helper()
	// Background threads hold references to items, which makes memcached's
	// padding of counters a matter of timing.
	args = append(args, "-t", "1", "-o", "no_lru_maintainer,no_lru_crawler")
	return twins{ours: newServer(t, config, settings), addr: cachetest.StartMemcached(t, args...)}
}

func onBothIndexes(t *testing.T, test func(*testing.T, twins)) {
	for name, config := range map[string]store.Config{"hash": {}, "tree": {Ordered: true}} {
		t.Run(name, func(t *testing.T) { test(t, newTwins(t, config, Settings{})) })
	}
}

// A dialect says how to tell that a reply is complete, and how to make two
// servers' replies comparable.
type dialect struct {
	marker, markerReply string
	// refusal finds an error in a normalised reply.
	refusal   *regexp.Regexp
	normalise func(t testingT, reply string, seen *versions) string
}

var (
	textDialect   = dialect{"md end-of-step k\r\n", "NF kend-of-step\r\n", regexp.MustCompile(`ERROR`), normaliseText}
	binaryDialect = dialect{
		marker:      strings.Replace(request{opcode: 0x0a}.String(), "opaq", "DONE", 1),
		markerReply: "\x81\x0a" + strings.Repeat("\x00", 10) + "DONE" + be64(0),
		refusal:     regexp.MustCompile(`\[81[0-9a-f]{10}00(03|06|20|82)`),
		normalise:   normaliseBinary,
	}
)

// duet is a connection to each of the twins.
type duet struct {
	twins
	dialect
	client         *client
	conn           net.Conn
	ourCAS, itsCAS versions
}

func (tw twins) connect(t testingT, d dialect) *duet {
	t.Helper()
	both := &duet{twins: tw, dialect: d}
	both.dial(t)
	return both
}

func (d *duet) dial(t testingT) {
	t.Helper()
	conn, err := net.Dial("tcp", d.addr)
	if err != nil {
		t.Fatalf("dial memcached: %v", err)
	}
	d.conn, d.client = conn, d.ours.connect()
}

func (d *duet) close() {
	d.conn.Close()
	d.client.session.Close()
}

// compare sends both servers a request about key, and requires equal replies.
func (d *duet) compare(t testingT, key string, build func(*versions) string) {
	t.Helper()
	d.ourCAS.key, d.itsCAS.key = key, key
	input := build(&d.ourCAS)
	ours := d.client.send(input)
	// A garbled line can promise more data than follows it.
	filler := strings.Repeat("\n", max(d.client.session.Want()-len(d.client.pending), int(d.client.session.skip)))
	ours += d.client.send(filler + d.marker)
	its, closed := d.ask(t, build(&d.itsCAS)+filler)

	ended := d.client.closed
	ours, its = d.normalise(t, ours, &d.ourCAS), d.normalise(t, its, &d.itsCAS)
	agree := ours == its && ended == closed
	if !agree && !ended && !closed {
		agree = differsByStrayErrors(input, ours, its)
	}
	endedEarly := ended && !closed
	if endedEarly {
		// We end a conversation after some errors, where memcached goes on.
		agree = strings.HasPrefix(its, ours) && (d.refusal.MatchString(its) || strings.Contains(input, "noreply"))
	}
	if !agree {
		t.Fatalf("%s\n     ours %s ended=%v\nmemcached %s closed=%v", brief(input), brief(ours), ended, brief(its), closed)
	}
	if ended {
		d.close()
		d.dial(t)
	}
	if endedEarly {
		d.client.send(d.marker) // memcached has counted it
	}
}

var errorLines = regexp.MustCompile(`^((CLIENT_)?ERROR.*\r\n)+$`)

// differsByStrayErrors reports whether memcached only adds errors that its client does
// not count on: to a line with noreply, or to the value after a line that it has refused.
func differsByStrayErrors(input, ours, its string) bool {
	ours = strings.TrimSuffix(ours, textDialect.markerReply)
	its = strings.TrimSuffix(its, textDialect.markerReply)
	added, ok := strings.CutPrefix(its, ours)
	return ok && errorLines.MatchString(added) && (errorLines.MatchString(ours) || strings.Contains(input, "noreply"))
}

func (d *duet) ask(t testingT, input string) (reply string, closed bool) {
	t.Helper()
	_ = d.conn.SetDeadline(time.Now().Add(30 * time.Second))
	// A failed write shows below as a closed connection.
	_, _ = d.conn.Write([]byte(input + d.marker))
	var got []byte
	for !bytes.HasSuffix(got, []byte(d.markerReply)) {
		got = slices.Grow(got, 4096)
		n, err := d.conn.Read(got[len(got):cap(got)])
		got = got[:len(got)+n]
		if os.IsTimeout(err) {
			t.Fatalf("%s: memcached is silent after %s", brief(input), brief(string(got)))
		}
		if err != nil {
			return string(got), true
		}
	}
	return string(got), false
}

// compareText takes "|" for CR LF, and "#n" for the n-th latest CAS of key.
func (d *duet) compareText(t testingT, key, input string) {
	t.Helper()
	d.compare(t, key, func(seen *versions) string {
		text := input
		for age := range 3 {
			text = strings.ReplaceAll(text, fmt.Sprint("#", age), fmt.Sprint(seen.latest(age)))
		}
		return crlf(text)
	})
}

// versions names one server's CAS numbers by the order in which they appeared.
type versions struct {
	key   string
	all   []uint64
	byKey map[string][]uint64
}

func (v *versions) name(cas uint64) string {
	if cas == 0 {
		return "0"
	}
	if !slices.Contains(v.all, cas) {
		v.all = append(v.all, cas)
	}
	if v.byKey == nil {
		v.byKey = map[string][]uint64{}
	}
	if !slices.Contains(v.byKey[v.key], cas) {
		v.byKey[v.key] = append(v.byKey[v.key], cas)
	}
	return fmt.Sprint("#", slices.Index(v.all, cas))
}

// latest falls back on a CAS that is newer than any.
func (v *versions) latest(age int) uint64 {
	if seen := v.byKey[v.key]; age < len(seen) {
		return seen[len(seen)-1-age]
	}
	return 1<<64 - 2
}

var (
	valueLine = regexp.MustCompile(`^(VALUE \S+ \d+ \d+ )(\d+)\r\n$`)
	metaLine  = regexp.MustCompile(`^(VA|HD|NS|EX|NF|ME) `)
	metaField = regexp.MustCompile(` (c|cas=|t|l|la=|exp=-?|cls=)(\d+)\b`)
)

func normaliseText(_ testingT, reply string, seen *versions) string {
	var b strings.Builder
	for line := range strings.Lines(reply) {
		if m := valueLine.FindStringSubmatch(line[:min(len(line), 400)]); m != nil {
			cas, _ := strconv.ParseUint(m[2], 10, 64)
			line = m[1] + seen.name(cas) + "\r\n"
		} else if metaLine.MatchString(line[:min(len(line), 3)]) {
			line = metaField.ReplaceAllStringFunc(line, func(field string) string { return normaliseField(field, seen) })
		}
		b.WriteString(line)
	}
	return b.String()
}

func normaliseField(field string, seen *versions) string {
	m := metaField.FindStringSubmatch(field)
	n, _ := strconv.ParseUint(m[2], 10, 64)
	switch name := strings.TrimSuffix(m[1], "-"); name {
	case "c", "cas=":
		return " " + name + seen.name(n)
	case "t", "exp=":
		// memcached's clock runs on, and it lets a time in the past wrap around.
		if n > 1<<31 {
			n = 0
		}
		return fmt.Sprint(" ", name, (n+50)/100*100)
	default:
		return " " + name
	}
}

func normaliseBinary(t testingT, reply string, seen *versions) string {
	t.Helper()
	var b strings.Builder
	for _, a := range parseAnswers(t, reply) {
		fmt.Fprintf(&b, "[%x cas=%s %s]", a.header, seen.name(a.cas), a.body)
	}
	return b.String()
}
