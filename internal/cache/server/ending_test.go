package server

import (
	"crypto/tls"
	"net"
	"strings"
	"testing"

	"golang.org/x/net/netutil"
	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
)

// The client reads nothing until it has sent everything, which is more than the
// sockets' buffers hold. Closing the socket at the error would reset it.
func TestTheLastReplySurvivesUnreadInput(t *testing.T) {
	value := numbered(0, 10_000)
	onEachTransport(t, func(t *testing.T, f fixture) {
		client := f.dial()
		client.Set("a", value)
		client.Send("mg a v|set a 0 0 1|xyz" + strings.Repeat("x", 8<<20))
		if got, want := client.Rest(), "VA 10000|"+value+"|CLIENT_ERROR bad data chunk|"; got != want {
			t.Errorf("got %d bytes that end in %q, want %d that end in %q", len(got), got[max(0, len(got)-50):], len(want), want[len(want)-50:])
		}
	})
}

func TestLingeringEndsThoughTheClientIsSilent(t *testing.T) {
	t.Parallel()
	for name, over := range transports {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := start(t, over)
			client := f.dial()
			client.Expect("set a 0 0 1|xyz", "CLIENT_ERROR bad data chunk|")
			f.awaitConnections(t, 0)
		})
	}
}

// A proxy that has overlooked the end of the stream needs another event.
func TestLingeringEndsInAReset(t *testing.T) {
	t.Parallel()
	for name, over := range map[string]transport{"loop": overTCP, "stream": overTLS} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			client := start(t, over).dial()
			client.Expect("set a 0 0 1|xyz", "CLIENT_ERROR bad data chunk|")
			conn := client.Conn
			if secure, ok := conn.(*tls.Conn); ok {
				conn = secure.NetConn()
			}
			raw, err := conn.(*net.TCPConn).SyscallConn()
			if err != nil {
				t.Fatal(err)
			}
			cachetest.Eventually(t, "the connection to be reset", func() bool {
				var pending int
				_ = raw.Control(func(fd uintptr) { pending, _ = unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_ERROR) })
				return pending != 0
			})
		})
	}
}

// The server is held up by a reply that the client never takes, and so finds the
// client gone before it has read the rest. Meanwhile another client has taken the lock.
func TestNothingMoreIsRunForAClientThatHasGone(t *testing.T) {
	for name, over := range map[string]transport{"loop": overUnix, "stream": overUnixStream} {
		t.Run(name, func(t *testing.T) {
			f := start(t, over)
			gone, next := f.dial(), f.dial()
			gone.Set("large", numbered(0, 1_000_000))
			gone.Expect("get large large|", "VALUE large 0 1000000|")
			gone.Send("delete lock|flush_all|")
			next.Set("lock", "2")
			gone.Close()
			f.awaitConnections(t, 1)
			next.Expect("mg lock v|", "VA 1|2|")
		})
	}
}

// overUnixStream hides the type of its connections, so that each gets a goroutine.
func overUnixStream(t *testing.T) (net.Listener, func() *cachetest.Client) {
	listener, dial := overUnix(t)
	return netutil.LimitListener(listener, 10), dial
}
