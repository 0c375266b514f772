package tunnel

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http/httptest"
	"strings"
	"testing"
	"time"
)

func connect(t *testing.T, listener net.Listener) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	return conn
}

func TestClientsPastTheLimitAreHungUpOnUntilOneLeaves(t *testing.T) {
	front := listen(t)
	admitted, leave := make(chan struct{}, MaxConns+1), make(chan struct{})
	go Serve(t.Context(), front, func(ctx context.Context) (net.Conn, error) {
		admitted <- struct{}{}
		select {
		case <-leave:
		case <-ctx.Done():
		}
		return nil, errors.New("it has left")
	})
	isAdmitted := func() bool {
		conn, hungUp := connect(t, front), make(chan error, 1)
		go func() { _, err := conn.Read(make([]byte, 1)); hungUp <- err }()
		select {
		case <-admitted:
			return true
		case err := <-hungUp:
			if !errors.Is(err, io.EOF) {
				t.Fatal(err)
			}
			return false
		}
	}
	for n := range MaxConns {
		if !isAdmitted() {
			t.Fatalf("hung up on after %d clients", n)
		}
	}
	if isAdmitted() {
		t.Fatal("admitted past the limit")
	}
	leave <- struct{}{}
	for deadline := time.Now().Add(time.Minute); !isAdmitted(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the place was not given back")
		}
	}
}

func TestARefusedCertificateIsNamed(t *testing.T) {
	server := httptest.NewUnstartedServer(nil)
	server.TLS = &tls.Config{ClientAuth: tls.RequireAnyClientCert, MinVersion: tls.VersionTLS13}
	server.StartTLS()
	defer server.Close()
	front := listen(t)
	connect(t, front)
	client, err := front.Accept()
	if err != nil {
		t.Fatal(err)
	}
	err = carry(t.Context(), client, func(context.Context) (net.Conn, error) {
		return tls.Dial("tcp", server.Listener.Addr().String(), &tls.Config{InsecureSkipVerify: true})
	})
	if err == nil || !strings.Contains(err.Error(), "--tls-cert: remote error: tls: certificate required") {
		t.Errorf("got %v", err)
	}
}
