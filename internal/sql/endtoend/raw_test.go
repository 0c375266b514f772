package endtoend

import (
	"bytes"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	pg "github.com/jackc/pgx/v5/pgproto3"

	"github.com/cloakroom/cloakroom/internal/sql/wire"
)

// raw is a message that no driver would encode.
type raw struct {
	kind byte
	body string
}

func (raw) Frontend()                         {}
func (raw) Decode([]byte) error               { return nil }
func (r raw) Encode(b []byte) ([]byte, error) { return wire.Append(b, r.kind, r.body), nil }

// pause lets the server answer what it has before the rest of a script is sent.
type pause time.Duration

func (pause) Frontend()                       {}
func (pause) Decode([]byte) error             { return nil }
func (pause) Encode(b []byte) ([]byte, error) { return b, nil }

// login creates a role, under a name that no other test's database has.
func (d *database) login(name string) (role string) {
	role = d.name + "_" + name
	d.direct.do(fmt.Sprintf("CREATE ROLE %[1]s LOGIN PASSWORD '%[1]s'", role))
	return role
}

func (d *database) urlAs(role, address string) string {
	return fmt.Sprintf("postgres://%[1]s:%[1]s@%s/%s?sslmode=disable", role, address, d.name)
}

// rawClient has logged in, and from then on sends anything and interprets nothing.
type rawClient struct {
	t       testing.TB
	conn    net.Conn
	replies *wire.Reader
}

func connectRaw(t testing.TB, url string) rawClient {
	t.Helper()
	c := connect(t, url)
	// On a busy machine the driver may have left a read pending, which would take our replies.
	must(t, c.SyncConn(t.Context()))
	return rawClient{t, c.Conn(), wire.NewReader(c.Conn())}
}

// send ignores a closed connection, which the next receive reports.
func (c rawClient) send(messages script) {
	var pending []byte
	for _, message := range messages {
		var err error
		pending, err = message.Encode(pending)
		must(c.t, err)
		if length, isPause := message.(pause); isPause {
			_, _ = c.conn.Write(pending)
			pending = nil
			time.Sleep(time.Duration(length))
		}
	}
	_, _ = c.conn.Write(pending)
}

// receive returns false once the connection has ended.
func (c rawClient) receive() (reply wire.Message, open bool) {
	c.t.Helper()
	_ = c.conn.SetReadDeadline(time.Now().Add(patience))
	began := time.Now()
	reply, err := c.replies.Next()
	if err != nil && time.Since(began) >= patience {
		c.t.Fatalf("no reply within %v: %v", patience, err)
	}
	return slices.Clone(reply), err == nil
}

// transcript is a stream of replies.
type transcript []wire.Message

func (t transcript) String() string {
	var text strings.Builder
	for _, reply := range t {
		fmt.Fprintf(&text, "\t%c %.300q\n", reply.Type(), reply.Body())
	}
	return text.String()
}

func (t transcript) has(text string) bool { return strings.Contains(t.String(), text) }

// markerLength is more than the Close messages of any script.
const markerLength = 32

// allReplies sends a script straight to PostgreSQL, and returns every reply. It finds
// their end by a run of Close messages that change nothing. The script must leave
// the server neither skipping nor in a COPY.
func (c rawClient) allReplies(messages script) (replies transcript, open bool) {
	c.t.Helper()
	marker := slices.Repeat(script{&pg.Close{ObjectType: 'S', Name: "marker"}}, markerLength)
	c.send(slices.Concat(messages, marker, script{&pg.Flush{}}))
	for closes := 0; closes < markerLength; {
		reply, open := c.receive()
		if !open {
			return replies, false
		}
		replies = append(replies, reply)
		closes++
		if reply.Type() != wire.CloseComplete {
			closes = 0
		}
	}
	return replies[:len(replies)-markerLength], true
}

// twins are two sessions of one role: one through the gateway, and one direct.
type twins struct {
	t            testing.TB
	ours, theirs rawClient
	// ended is set once either connection has.
	ended bool
	// cutShort is set if only the gateway's has.
	cutShort bool
	history  strings.Builder
}

func (f *fixture) twins(t testing.TB, role string) *twins {
	t.Helper()
	return &twins{t: t, ours: connectRaw(t, f.urlAs(role, f.address)), theirs: connectRaw(t, f.urlAs(role, f.server.Address))}
}

func (w *twins) close() {
	w.ours.conn.Close()
	w.theirs.conn.Close()
}

// same sends both a script. The gateway's replies must equal PostgreSQL's, or end early.
func (w *twins) same(messages script) (got transcript) {
	w.t.Helper()
	if w.ended {
		return nil
	}
	for _, message := range messages {
		fmt.Fprintf(&w.history, "\t%T %.150q\n", message, fmt.Sprintf("%+v", message))
	}
	w.history.WriteString("\t--\n")
	want, open := w.theirs.allReplies(messages)
	w.ended = !open
	w.ours.send(messages)
	for _, wanted := range want {
		reply, open := w.ours.receive()
		if !open || bytes.Contains(reply, []byte("\x00VFATAL\x00C08P01\x00Mcloakroom: ")) {
			w.cutShort = !w.ended
			w.ended = true
			break
		}
		got = append(got, reply)
		if !bytes.Equal(withoutSourceLine(reply), withoutSourceLine(wanted)) {
			w.t.Fatalf("after\n%sthe gateway sent\n%swant\n%s", &w.history, got, want)
		}
	}
	return got
}

// withoutSourceLine drops the place in PostgreSQL's source that an error names. Where the
// gateway has to repeat a Parse in a failed transaction, the Parse reports the Bind's error.
func withoutSourceLine(reply wire.Message) []byte {
	if reply.Type() != wire.ErrorResponse {
		return reply
	}
	fields, _, _ := bytes.Cut(reply.Body(), []byte("\x00F"))
	return fields
}
