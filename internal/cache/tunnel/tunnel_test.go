package tunnel

import (
	"context"
	"io"
	"net"
	"testing"
	"time"
)

func listen(t *testing.T) net.Listener {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	return listener
}

func TestEachEndSeesTheOtherFinish(t *testing.T) {
	front, back := listen(t), listen(t)
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		Serve(ctx, front, func(context.Context) (net.Conn, error) { return net.Dial("tcp", back.Addr().String()) })
	}()
	open := func(conn net.Conn, err error) *net.TCPConn {
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { conn.Close() })
		_ = conn.SetDeadline(time.Now().Add(20 * time.Second))
		return conn.(*net.TCPConn)
	}
	expect := func(conn net.Conn, want string) {
		t.Helper()
		if got, err := io.ReadAll(conn); string(got) != want || err != nil {
			t.Errorf("got %q and %v, want %q and the end", got, err, want)
		}
	}

	client, server := open(net.Dial("tcp", front.Addr().String())), open(back.Accept())
	_, _ = io.WriteString(client, "request")
	_ = client.CloseWrite()
	expect(server, "request")
	_, _ = io.WriteString(server, "reply")
	server.Close()
	expect(client, "reply")

	client, server = open(net.Dial("tcp", front.Addr().String())), open(back.Accept())
	stop()
	expect(client, "")
	expect(server, "")
	<-stopped
}
