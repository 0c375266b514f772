// Package sftpd is an SSH server that offers SFTP to the keys of an
// authorized_keys file, and nothing else: no shell, command or forwarding.
package sftpd

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/cloakroom/cloakroom/internal/fs/sftpfs"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
)

const (
	maxHandshakes = 256
	// maxClients bounds both the connections that have logged in and the sessions.
	maxClients = 512
	// maxTries leaves room for an agent that offers many keys.
	maxTries = 20
)

var errUnknownKey = errors.New("the key is not authorized")

// Server serves one file system.
type Server struct {
	fs      *vfs.FS
	watcher sftpfs.Watcher
	keys    *Keys
	hostKey ssh.Signer

	loginTime, recheckEvery time.Duration
	lobby                   lobby
	connections, sessions   quota
	clients                 sync.Map // of *client
	refused                 atomic.Uint64
}

// New returns a server. The watcher may be nil.
func New(fs *vfs.FS, watcher sftpfs.Watcher, keys *Keys, hostKey crypto.Signer) (*Server, error) {
	signer, err := ssh.NewSignerFromSigner(hostKey)
	return &Server{
		fs: fs, watcher: watcher, keys: keys, hostKey: signer,
		loginTime: 30 * time.Second, recheckEvery: 2 * time.Second, lobby: lobby{limit: maxHandshakes},
		connections: quota{limit: maxClients, byKey: map[string]int{}},
		sessions:    quota{limit: maxClients, byKey: map[string]int{}},
	}, err
}

// HostKey returns the public key, which clients should know beforehand.
func (s *Server) HostKey() ssh.PublicKey { return s.hostKey.PublicKey() }

// Sessions counts those that are open.
func (s *Server) Sessions() int { return s.sessions.count() }

// Refused counts the connections that did not get in.
func (s *Server) Refused() uint64 { return s.refused.Load() }

// Serve runs until ctx ends, and then closes the listener and all connections.
func (s *Server) Serve(ctx context.Context, listener net.Listener) {
	var running sync.WaitGroup
	defer running.Wait()
	running.Go(func() { s.revokeRegularly(ctx) })
	context.AfterFunc(ctx, func() { _ = listener.Close() }) // Accept tells
	for ctx.Err() == nil {
		conn, err := listener.Accept()
		if ctx.Err() == nil {
			s.fs.Volume.Note(volume.Accepting, err)
		}
		if err != nil {
			time.Sleep(50 * time.Millisecond) // out of descriptors, most likely
			continue
		}
		s.lobby.enter(conn)
		running.Go(func() { s.serve(ctx, conn) })
	}
}

// revokeRegularly ends the connections whose key has gone or has other options.
func (s *Server) revokeRegularly(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(s.recheckEvery):
		}
		grants, err := s.keys.current()
		if err != nil {
			s.fs.Volume.Note(volume.ReadingKeys, fmt.Errorf("nobody can log in over SFTP until this is mended: %w", err))
			continue
		}
		s.fs.Volume.Note(volume.ReadingKeys, nil)
		for key := range s.clients.Range {
			c := key.(*client)
			if g, known := grants[c.fingerprint]; !known || g != c.grant {
				c.log.Info("an SFTP client's key was removed or changed")
				c.hangUp()
			}
		}
	}
}

// login returns a client whose key has been proved.
func (s *Server) login(conn net.Conn) (*client, error) {
	defer s.lobby.leave(conn)
	defer time.AfterFunc(s.loginTime, func() { _ = conn.Close() }).Stop()
	sound, current := ssh.SupportedAlgorithms(), sync.OnceValues(s.keys.current)
	config := &ssh.ServerConfig{
		Config:                  ssh.Config{KeyExchanges: sound.KeyExchanges, Ciphers: sound.Ciphers, MACs: sound.MACs},
		PublicKeyAuthAlgorithms: sound.PublicKeyAuths, MaxAuthTries: maxTries, ServerVersion: "SSH-2.0-Cloakroom",
		// A client may offer keys that it does not have. Only the permissions
		// of the one that signed come back, so they must carry the grant.
		PublicKeyCallback: func(_ ssh.ConnMetadata, key ssh.PublicKey) (*ssh.Permissions, error) {
			grants, _ := current() // none, and revokeRegularly logs why
			fingerprint := ssh.FingerprintSHA256(key)
			g, known := grants[fingerprint]
			if !known {
				return nil, errUnknownKey
			}
			p := &ssh.Permissions{ExtraData: map[any]any{clientKey{}: &client{fingerprint: fingerprint, grant: g}}}
			if g.from != "" {
				p.CriticalOptions = map[string]string{"source-address": g.from}
			}
			return p, nil
		},
	}
	config.AddHostKey(s.hostKey)
	secured, channels, requests, err := ssh.NewServerConn(conn, config)
	if err != nil {
		return nil, err
	}
	go ssh.DiscardRequests(requests)
	c := secured.Permissions.ExtraData[clientKey{}].(*client)
	c.channels = channels
	return c, nil
}
