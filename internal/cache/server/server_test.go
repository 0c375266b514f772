package server

import (
	"crypto/tls"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
)

// numbered returns a value in which no stretch repeats, so that misplaced bytes show.
func numbered(seed, size int) string {
	var value strings.Builder
	for i := 0; value.Len() < size; i++ {
		fmt.Fprintf(&value, "%d.%d ", seed, i)
	}
	return value.String()[:size]
}

func TestPipelinesSplitAnywhere(t *testing.T) {
	var requests, replies strings.Builder
	for i, size := range []int{0, 1, 100, 16 << 10, inputBufferSize/2 + 1, inputBufferSize, 7, 1_000_000, 300_000, 3} {
		value := numbered(i, size)
		fmt.Fprintf(&requests, "set k%d 0 0 %d\r\n%s\r\nget k%[1]d k%[1]d\r\n%[4]s", i, size, value, strings.Repeat("mn\r\n", 500))
		item := fmt.Sprintf("VALUE k%d 0 %d|%s|", i, size, value)
		replies.WriteString("STORED|" + item + item + "END|" + strings.Repeat("MN|", 500))
	}
	onEachTransport(t, func(t *testing.T, f fixture) {
		// The clients share the loop's buffers.
		for _, largestPiece := range []int{300, 50_000, 4 << 20} {
			t.Run(fmt.Sprint(largestPiece), func(t *testing.T) {
				t.Parallel()
				c := cachetest.NewClient(t, f.dial().Conn)
				go writeInPieces(c, requests.String(), largestPiece)
				c.Expect("", replies.String())
			})
		}
	})
}

func writeInPieces(w io.Writer, text string, largestPiece int) {
	random := rand.New(rand.NewPCG(1, 2))
	for text != "" {
		n, err := io.WriteString(w, text[:min(len(text), 1+random.IntN(largestPiece))])
		if err != nil {
			return // the reader misses its replies
		}
		text = text[n:]
	}
}

func TestHalfCloseGetsEveryReply(t *testing.T) {
	value := numbered(0, 500_000)
	onEachTransport(t, func(t *testing.T, f fixture) {
		c := f.dial()
		c.Set("a", value)
		c.Send(strings.Repeat("mg a v|", 20) + "set cut 0 0 5|ab")
		if err := c.Conn.(interface{ CloseWrite() error }).CloseWrite(); err != nil {
			t.Fatal(err)
		}
		if got, want := c.Rest(), strings.Repeat("VA 500000|"+value+"|", 20); got != want {
			t.Errorf("got %d bytes, want %d", len(got), len(want))
		}
		f.dial().Expect("mg cut|", "EN|")
	})
}

func TestQuitComesAfterEarlierReplies(t *testing.T) {
	onEachTransport(t, func(t *testing.T, f fixture) {
		c := f.dial()
		c.Send("mn|quit|mn|")
		if got := c.Rest(); got != "MN|" {
			t.Errorf("got %q", got)
		}
	})
}

func TestConnectionLimit(t *testing.T) {
	onEachTransport(t, func(t *testing.T, f fixture) {
		first, second := f.dial(), f.dial()
		first.Expect("mn|", "MN|")
		second.Expect("mn|", "MN|")
		want := "ERROR Too many open connections|"
		if _, secure := first.Conn.(*tls.Conn); secure {
			want = ""
		}
		if got := cachetest.Dial(t, f.addr).Rest(); got != want {
			t.Errorf("the third client got %q", got)
		}
		second.Close()
		f.awaitConnections(t, 1)
		f.dial().ExpectStats("", map[string]string{"rejected_connections": "1", "curr_connections": "2"})
	}, func(s *Server) { s.MaxConns = 2 })
}

func TestIdleConnectionsAreClosed(t *testing.T) {
	onEachTransport(t, func(t *testing.T, f fixture) {
		t.Parallel()
		busy := f.dial()
		busy.Expect("mn|", "MN|")
		// The older connection would be the first to go, were it not in use.
		for range 2 {
			idle := f.dial()
			idle.Expect("mn|", "MN|")
			cachetest.Eventually(t, "the idle connection to be closed", func() bool {
				busy.Expect("mn|", "MN|")
				return f.Handler.Connections() == 1
			})
			idle.Rest()
		}
	}, func(s *Server) { s.IdleTimeout = time.Second })
}

func liveHeap() int {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

// stall sends request over and over, reading nothing, until the server takes no more.
func stall(t *testing.T, c *cachetest.Client, request string) {
	t.Helper()
	const beyondSocketBuffers = 64 << 20
	batch := []byte(strings.Repeat(request, 10_000))
	for sent := 0; sent < beyondSocketBuffers; sent += len(batch) {
		_ = c.SetWriteDeadline(time.Now().Add(100 * time.Millisecond))
		if _, err := c.Write(batch); os.IsTimeout(err) {
			return
		} else if err != nil {
			t.Fatal(err)
		}
	}
	t.Fatal("the server goes on reading from a client that takes no replies")
}

func TestClientThatNeverReads(t *testing.T) {
	value := numbered(0, 500_000)
	onEachTransport(t, func(t *testing.T, f fixture) {
		other, deaf := f.dial(), f.dial()
		other.Set("a", value)
		before := liveHeap()
		stall(t, deaf, "mg a v\r\n")
		for range 200 {
			other.Expect("mn|", "MN|")
		}
		if grown := liveHeap() - before; grown > 4<<20 {
			t.Errorf("it costs %d bytes", grown)
		}
		deaf.Expect("", strings.Repeat("VA 500000|"+value+"|", 30))
		deaf.Close()
		f.awaitConnections(t, 1)
	})
}

func TestAnnouncedValuesCostNothing(t *testing.T) {
	onEachTransport(t, func(t *testing.T, f fixture) {
		before := liveHeap()
		for range 50 {
			f.dial().Expect("mn|set a 0 0 1000000|x", "MN|")
		}
		if grown := liveHeap() - before; grown > 10<<20 {
			t.Errorf("they cost %d bytes", grown)
		}
	})
}

func TestEndlessLinesAreCutOff(t *testing.T) {
	onEachTransport(t, func(t *testing.T, f fixture) {
		for start, repeated := range map[string]string{"x": "x", "get ": "k", "get k": " ", "\x80": "\xff"} {
			c, piece := f.dial(), []byte(strings.Repeat(repeated, 64<<10))
			_, err := io.WriteString(c, start)
			for sent := 0; err == nil && sent < 64<<20; sent += len(piece) {
				_, err = c.Write(piece)
			}
			if err == nil || os.IsTimeout(err) {
				t.Errorf("%q: still connected: %v", start, err)
			}
		}
		f.dial().Expect("mn|", "MN|")
		f.awaitConnections(t, 1)
	})
}

func TestStopClosesEveryConnection(t *testing.T) {
	onEachTransport(t, func(t *testing.T, f fixture) {
		idle, deaf := f.dial(), f.dial()
		idle.Set("a", numbered(0, 500_000))
		stall(t, deaf, "mg a v\r\n")
		f.stop()
		if rest, open := idle.Rest(), f.Handler.Connections(); rest != "" || open != 0 {
			t.Errorf("got %q, with %d connections open", rest, open)
		}
	})
}
