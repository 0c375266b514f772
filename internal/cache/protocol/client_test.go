package protocol

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/store"
)

const (
	defaultItemLimit = 1 << 20
	testEpoch        = 1_700_000_000
)

// testingT is what *testing.T and *rapid.T have in common.
type testingT interface {
	Helper()
	Fatalf(format string, args ...any)
}

// server is a Handler on a clock that moves only when told to.
type server struct {
	*Handler
	clock atomic.Uint32
}

func newServer(t testing.TB, config store.Config, settings Settings) *server {
	t.Helper()
	srv := new(server)
	srv.clock.Store(testEpoch)
	config.Clock = func() store.Time { return store.Time(srv.clock.Load()) }
	s, err := store.Open(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	srv.Handler = NewHandler(s, settings)
	return srv
}

func defaultServer(t testing.TB) *server {
	t.Helper()
	return newServer(t, store.Config{}, Settings{})
}

func (srv *server) connect() *client { return &client{session: srv.NewSession()} }

// client drives a Session as a transport does.
type client struct {
	session *Session
	pending []byte
	out     []byte
	closed  bool
	// The most that was ever left unconsumed, and ever returned by one call.
	peakPending, peakReplies int
}

func (c *client) feed(input []byte, receive func(replies []byte)) {
	c.pending = append(c.pending, input...)
	for next := Drain; next == Drain && !c.closed; {
		var consumed int
		consumed, c.out, next = c.session.Process(c.pending, c.out[:0])
		c.pending, c.closed = c.pending[consumed:], next == Hangup || next == Linger
		c.peakReplies = max(c.peakReplies, len(c.out))
		receive(c.out)
	}
	if !c.closed {
		c.peakPending = max(c.peakPending, len(c.pending))
	}
}

func (c *client) send(input string) string {
	var replies bytes.Buffer
	c.feed([]byte(input), func(b []byte) { replies.Write(b) })
	return replies.String()
}

func (c *client) sendInPieces(input string, size int) string {
	var replies strings.Builder
	for ; input != ""; input = input[min(size, len(input)):] {
		replies.WriteString(c.send(input[:min(size, len(input))]))
	}
	return replies.String()
}

// expect is for the text protocols, and takes "|" for CR LF.
func (c *client) expect(t testingT, input, want string) {
	t.Helper()
	if got := c.send(crlf(input)); got != crlf(want) {
		t.Fatalf("%s\n got %s\nwant %s", brief(input), brief(got), brief(crlf(want)))
	}
}

func (c *client) stats(t testingT, group string) map[string]string {
	t.Helper()
	return parseStats(t, c.send("stats "+group+"\r\n"))
}

func parseStats(t testingT, reply string) map[string]string {
	t.Helper()
	body, ok := strings.CutSuffix(reply, "END\r\n")
	if !ok {
		t.Fatalf("stats do not end in END: %s", brief(reply))
	}
	stats := map[string]string{}
	for line := range strings.Lines(body) {
		fields := strings.Fields(line)
		if len(fields) != 3 || fields[0] != "STAT" || stats[fields[1]] != "" {
			t.Fatalf("malformed or repeated: %q", line)
		}
		stats[fields[1]] = fields[2]
	}
	return stats
}

func crlf(text string) string { return strings.ReplaceAll(text, "|", "\r\n") }

func brief(text string) string {
	if len(text) > 600 {
		return fmt.Sprintf("%q...%q (%d bytes)", text[:300], text[len(text)-200:], len(text))
	}
	return fmt.Sprintf("%q", text)
}

// sized ends a storage line with size, then tail, and adds a value of that size.
func sized(line string, size int, tail string) string {
	return fmt.Sprintf("%s %d%s|%s|", line, size, tail, strings.Repeat("x", size))
}

// request is a binary request.
type request struct {
	opcode             byte
	extras, key, value string
	cas                uint64
}

func (r request) String() string {
	b := []byte{requestMagic, r.opcode}
	b = binary.BigEndian.AppendUint16(b, uint16(len(r.key)))
	b = append(b, byte(len(r.extras)), 0, 0, 0)
	b = binary.BigEndian.AppendUint32(b, uint32(len(r.extras)+len(r.key)+len(r.value)))
	b = append(b, "opaq"...)
	return string(binary.BigEndian.AppendUint64(b, r.cas)) + r.extras + r.key + r.value
}

func be32(n uint32) string { return string(binary.BigEndian.AppendUint32(nil, n)) }
func be64(n uint64) string { return string(binary.BigEndian.AppendUint64(nil, n)) }

func binaryGet(key string) string { return request{opcode: 0x00, key: key}.String() }

func binarySet(key, value string, exptime uint32) string {
	return request{opcode: 0x01, extras: be32(0) + be32(exptime), key: key, value: value}.String()
}

// answer is a binary response.
type answer struct {
	opcode       byte
	status       status
	header, body string
	cas          uint64
}

func parseAnswers(t testingT, replies string) (answers []answer) {
	t.Helper()
	for b := []byte(replies); len(b) > 0; {
		if len(b) < headerSize || b[0] != responseMagic || len(b)-headerSize < int(binary.BigEndian.Uint32(b[8:])) {
			t.Fatalf("not a whole response: %s", brief(string(b)))
		}
		end := headerSize + int(binary.BigEndian.Uint32(b[8:]))
		answers = append(answers, answer{
			opcode: b[1], status: status(binary.BigEndian.Uint16(b[6:])), cas: binary.BigEndian.Uint64(b[16:]),
			header: string(b[:16]), body: string(b[headerSize:end]),
		})
		b = b[end:]
	}
	return answers
}

func (c *client) expectStatuses(t testingT, input string, want ...status) []answer {
	t.Helper()
	answers := parseAnswers(t, c.send(input))
	var got []status
	for _, a := range answers {
		got = append(got, a.status)
	}
	if fmt.Sprint(got) != fmt.Sprint(want) {
		t.Fatalf("%s\n got statuses %x, want %x", brief(input), got, want)
	}
	return answers
}
