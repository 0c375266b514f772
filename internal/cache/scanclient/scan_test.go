package scanclient

import (
	"io"
	"net"
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/store"
)

func TestEscape(t *testing.T) {
	for key, want := range map[string]string{
		"user:é 1": "user:é 1", "a\r\nb": `a\x0d\x0ab`, `a\x0a`: `a\\x0a`, "\x1b[2J\x00": `\x1b[2J\x00`,
		"\xff\xc3": `\xff\xc3`, "\u2028": `\xe2\x80\xa8`,
	} {
		if got := Escape([]byte(key)); got != want {
			t.Errorf("%q is printed as %s", key, got)
		}
	}
}

func TestOddRepliesAreErrors(t *testing.T) {
	for replies, want := range map[string]string{
		"KEY YQ==\r\n": "hung up",
		"ERROR\r\n":    "no scan command",
		"KEY !\r\n":    "unexpected answer",
		"NEXT YQ==\r\nEND\r\nNEXT YQ==\r\nEND\r\n": "do not advance",
		strings.Repeat("x", 10_000):                "unexpected answer",
	} {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		go func() {
			if conn, err := listener.Accept(); err == nil {
				defer conn.Close()
				_, _ = io.WriteString(conn, replies)
				_ = conn.(*net.TCPConn).CloseWrite()
				_, _ = io.Copy(io.Discard, conn)
			}
		}()
		err = Scan(t.Context(), Target{Address: listener.Addr().String()}, store.Range{}, func([]byte) error { return nil })
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: %v", replies, err)
		}
		listener.Close()
	}
}

func TestABarePortIsOnLoopback(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	conn, err := Target{Address: strings.TrimPrefix(listener.Addr().String(), "127.0.0.1:")}.dial(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	conn.Close()
}
