package sftpd

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/pkg/sftp"
	"golang.org/x/crypto/ssh"

	"github.com/cloakroom/cloakroom/internal/fs/vfs"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
)

type site struct {
	*Server
	t       *testing.T
	address string
}

func newSite(t *testing.T, authorized string, adjust func(*Server)) *site {
	dir, options := t.TempDir(), volume.Options{Reserve: 4096}
	must(t, vfs.Create(t.Context(), dir+"/state", dir+"/store", options))
	f, err := vfs.Open(t.Context(), dir+"/state", options)
	must(t, err)
	writeKeys(t, filepath.Join(dir, "keys"), authorized)
	keys, err := ReadKeys(filepath.Join(dir, "keys"))
	must(t, err)
	server, err := New(f, nil, keys, f.Volume.HostKey())
	must(t, err)
	if adjust != nil {
		adjust(server)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	ctx, stop := context.WithCancel(t.Context())
	var serving sync.WaitGroup
	serving.Go(func() { server.Serve(ctx, listener) })
	t.Cleanup(func() {
		stop()
		serving.Wait()
		must(t, f.Close())
	})
	return &site{server, t, listener.Addr().String()}
}

func (s *site) dial(auth ...ssh.AuthMethod) (*ssh.Client, error) {
	return ssh.Dial("tcp", s.address, &ssh.ClientConfig{User: "anyone", Auth: auth, HostKeyCallback: ssh.FixedHostKey(s.HostKey())})
}

func (s *site) as(seed int) *ssh.Client {
	c, err := s.dial(ssh.PublicKeys(identity(seed)))
	must(s.t, err)
	return c
}

func expectEnd(t *testing.T, wait func() error) {
	t.Helper()
	ended := make(chan struct{})
	go func() {
		_ = wait() // any end will do
		close(ended)
	}()
	select {
	case <-ended:
	case <-time.After(20 * time.Second):
		t.Fatal("the connection stays open")
	}
}

func drained(conn net.Conn) func() error {
	return func() error {
		_, err := io.Copy(io.Discard, conn)
		return err
	}
}

// mismatched has the public half of one key, and the private half of another.
type mismatched struct {
	ssh.Signer
	public ssh.PublicKey
}

func (m mismatched) PublicKey() ssh.PublicKey { return m.public }

func TestWhoGetsIn(t *testing.T) {
	s := newSite(t, "read-only,from=\"127.0.0.0/8\" ANN\nfrom=\"192.0.2.1\" BOB", nil)
	for what, auth := range map[string]ssh.AuthMethod{
		"a password": ssh.Password(""), "an unknown key": ssh.PublicKeys(identity(3)), "another address": ssh.PublicKeys(identity(2)),
		"half a key": ssh.PublicKeys(mismatched{identity(3), identity(1).PublicKey()}),
	} {
		if _, err := s.dial(auth); err == nil {
			t.Errorf("%s got in", what)
		}
	}
	c, err := sftp.NewClient(s.as(1))
	must(t, err)
	if err := c.Mkdir("new"); !errors.Is(err, os.ErrPermission) {
		t.Errorf("a read-only key: %v", err)
	}
}

func TestOnlySFTPIsOffered(t *testing.T) {
	s := newSite(t, "ANN", nil)
	c := s.as(1)
	session, err := c.NewSession()
	must(t, err)
	_, forwarded := c.Dial("tcp", s.address)
	_, listening := c.Listen("tcp", "127.0.0.1:0")
	for what, err := range map[string]error{
		"forwarding": forwarded, "listening": listening, "a shell": session.Shell(), "a command": session.Start("true"),
		"a terminal": session.RequestPty("xterm", 1, 1, nil), "another subsystem": session.RequestSubsystem("netconf"),
	} {
		if err == nil {
			t.Errorf("%s was granted", what)
		}
	}
	if session.RequestSubsystem("sftp") != nil || session.RequestSubsystem("sftp") == nil {
		t.Error("a session must take one request for SFTP")
	}
}

func TestEditsOfTheKeysCount(t *testing.T) {
	s := newSite(t, "ANN", func(s *Server) { s.recheckEvery = time.Millisecond })
	ann := s.as(1)
	writeKeys(t, s.keys.path, "BOB")
	expectEnd(t, ann.Wait)
	bob := s.as(2)
	writeKeys(t, s.keys.path, "read-only BOB")
	expectEnd(t, bob.Wait)
	writeKeys(t, s.keys.path, "unknown BOB")
	if _, err := s.dial(ssh.PublicKeys(identity(2))); err == nil {
		t.Error("a key got in by a file that is not understood")
	}
	for deadline := time.Now().Add(30 * time.Second); s.fs.Volume.Status().Failing[volume.ReadingKeys] == ""; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("the failing tasks = %v, want %s", s.fs.Volume.Status().Failing, volume.ReadingKeys)
		}
	}
}

func TestOneKeyCannotTakeAll(t *testing.T) {
	s := newSite(t, "ANN\nBOB", func(s *Server) { s.connections.limit, s.sessions.limit = 2, 4 })
	ann := s.as(1)
	for i := range 3 {
		if _, err := ann.NewSession(); (err == nil) != (i < 2) {
			t.Errorf("session %d: %v", i, err)
		}
	}
	if again, err := s.dial(ssh.PublicKeys(identity(1))); err == nil {
		expectEnd(t, again.Wait)
	}
	_, err := sftp.NewClient(s.as(2))
	must(t, err)
}

func TestSilentConnectionsGo(t *testing.T) {
	silent := func(s *site, from byte) net.Conn {
		conn, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, from)}}).Dial("tcp", s.address)
		must(t, err)
		t.Cleanup(func() { conn.Close() })
		return conn
	}
	expectEnd(t, drained(silent(newSite(t, "ANN", func(s *Server) { s.loginTime = time.Millisecond }), 1)))

	s := newSite(t, "ANN", func(s *Server) { s.lobby.limit, s.loginTime = 3, time.Hour })
	slow, crowd := silent(s, 1), []net.Conn{silent(s, 2), silent(s, 2), silent(s, 2), silent(s, 2)}
	expectEnd(t, drained(crowd[1]))
	_, _, _, err := ssh.NewClientConn(slow, s.address, &ssh.ClientConfig{
		Auth: []ssh.AuthMethod{ssh.PublicKeys(identity(1))}, HostKeyCallback: ssh.FixedHostKey(s.HostKey()),
	})
	must(t, err)
}
