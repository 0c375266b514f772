package sftpd

import (
	"context"
	"log/slog"
	"net"
	"sync"

	"golang.org/x/crypto/ssh"

	"github.com/cloakroom/cloakroom/internal/fs/sftpfs"
)

type clientKey struct{}

// client is a connection that has logged in.
type client struct {
	fingerprint string
	grant       grant
	channels    <-chan ssh.NewChannel
	log         *slog.Logger
	hangUp      context.CancelFunc
}

func (s *Server) serve(ctx context.Context, conn net.Conn) {
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	context.AfterFunc(ctx, func() { _ = conn.Close() }) // the client notices
	c, err := s.login(conn)
	if err != nil {
		s.refused.Add(1) // and not logged, since anyone could fill the log
		return
	}
	c.log, c.hangUp = slog.With("client", conn.RemoteAddr().String(), "key", c.fingerprint), hangUp
	if s.connections.take(c.fingerprint) {
		defer s.connections.give(c.fingerprint)
		c.log.Info("an SFTP client logged in")
	} else {
		s.refused.Add(1)
		c.log.Warn("too many SFTP connections")
		hangUp()
	}
	s.clients.Store(c, nil)
	defer s.clients.Delete(c)
	var sessions sync.WaitGroup
	for offer := range c.channels {
		switch {
		case offer.ChannelType() != "session" || ctx.Err() != nil:
			_ = offer.Reject(ssh.Prohibited, "this server offers SFTP only") // if it fails, the loop ends
		case !s.sessions.take(c.fingerprint):
			_ = offer.Reject(ssh.ResourceShortage, "too many sessions") // likewise
		default:
			sessions.Go(func() {
				defer s.sessions.give(c.fingerprint)
				s.session(ctx, c, offer)
			})
		}
	}
	hangUp()
	sessions.Wait()
}

// session refuses every request but one for SFTP.
func (s *Server) session(ctx context.Context, c *client, offer ssh.NewChannel) {
	channel, requests, err := offer.Accept()
	if err != nil {
		return
	}
	ctx, end := context.WithCancel(ctx)
	var serving sync.WaitGroup
	started := false
	for r := range requests {
		var subsystem struct{ Name string }
		start := !started && r.Type == "subsystem" && ssh.Unmarshal(r.Payload, &subsystem) == nil && subsystem.Name == "sftp"
		if r.Reply(start, nil) == nil && start {
			started = true
			serving.Go(func() { s.transfer(ctx, c, channel) })
		}
	}
	end()
	serving.Wait()
}

func (s *Server) transfer(ctx context.Context, c *client, channel ssh.Channel) {
	var exit struct{ Status uint32 }
	folder, err := sftpfs.OpenFolder(s.fs, s.watcher, c.grant.folder, c.grant.readOnly)
	if err != nil {
		_, _ = channel.Stderr().Write([]byte("The folder of this key cannot be opened; the portal's log has the cause.\n"))
	} else {
		err = folder.Serve(channel, ctx.Done())
	}
	if err != nil {
		exit.Status = 1
		c.log.Warn("an SFTP session failed", "error", err)
	}
	// The client may have gone.
	_, _ = channel.SendRequest("exit-status", false, ssh.Marshal(exit))
	_ = channel.Close()
}
