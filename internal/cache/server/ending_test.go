package server

import (
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/netutil"

	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
)

// The client reads nothing until it has sent everything, which is more than the
// sockets' buffers hold. Closing the socket at the error would reset it.
func TestTheLastReplySurvivesUnreadInput(t *testing.T) {
	value := numbered(0, 10_000)
	for name, c := range map[string]struct{ request, reply string }{
		"quiet error": {"mg a q z|", "CLIENT_ERROR invalid flag|"},
		"lost track":  {"set a b 0 0 1|x|", "CLIENT_ERROR bad command line format|"},
	} {
		t.Run(name, func(t *testing.T) {
			onEachTransport(t, func(t *testing.T, f fixture) {
				client := f.dial()
				client.Set("a", value)
				client.Send("mg a v|" + c.request + strings.Repeat("mn"+strings.Repeat(" ", 1000)+"|", 8000))
				if got, want := client.Rest(), "VA 10000|"+value+"|"+c.reply; got != want {
					t.Errorf("got %d bytes that end in %q, want %d that end in %q", len(got), got[max(0, len(got)-50):], len(want), c.reply)
				}
				client.Close()
				f.awaitConnections(t, 0)
			}, func(s *Server) { s.IdleTimeout = time.Hour })
		})
	}
}

func TestQuietWritesAreRunAfterTheClientHasSeenTheEnd(t *testing.T) {
	onEachTransport(t, func(t *testing.T, f fixture) {
		client := f.dial()
		client.Expect("mg a q z|mn|", "CLIENT_ERROR invalid flag|")
		if _, err := client.Read(make([]byte, 1)); err != io.EOF { //nolint:errorlint // a reset is not the end that is wanted
			t.Fatalf("the read after the last reply gives %v, want %v", err, io.EOF)
		}
		client.Send("set a 0 0 1 noreply|x|")
		client.Close()
		f.awaitConnections(t, 0)
		f.dial().Expect("mg a v|", "VA 1|x|")
	})
}

// The server is held up by a reply that the client never takes, and so finds the
// client gone before it has read the write.
func TestQuietWritesOfAClientThatHasGoneAreRun(t *testing.T) {
	for name, over := range map[string]transport{"loop": overUnix, "stream": overUnixStream} {
		t.Run(name, func(t *testing.T) {
			f := start(t, over)
			client := f.dial()
			client.Set("large", numbered(0, 1_000_000))
			client.Expect("get large large|", "VALUE large 0 1000000|")
			client.Send("set a 0 0 1 noreply|x|")
			client.Close()
			f.awaitConnections(t, 0)
			f.dial().Expect("mg a v|", "VA 1|x|")
		})
	}
}

// overUnixStream hides the type of its connections, so that each gets a goroutine.
func overUnixStream(t *testing.T) (net.Listener, func() *cachetest.Client) {
	listener, dial := overUnix(t)
	return netutil.LimitListener(listener, 10), dial
}
