package gateway

import (
	"bufio"
	"crypto/tls"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/canon"
	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/statement"
	"github.com/cloakroom/cloakroom/internal/sql/wire"
)

const writeBuffer = 8 << 10

type session struct {
	cache          *lookaside.Cache
	flights        *flights
	client, server net.Conn
	ended          chan struct{}

	// out is locked before mirror, never after.
	out    output
	mirror mirror

	// The rest belongs to the goroutine that reads the client.
	requests *wire.Reader
	upstream *bufio.Writer
	results  *lookaside.Client
	// unsynced is set between an extended-protocol message and its Sync.
	unsynced bool
	opening  opening
	lastSent time.Time
	debt     debt
	// known is the last environment that a probe found, current or not.
	known *environment

	scratch    statement.Statement
	identity   []byte
	parameters []canon.Value
}

func newSession(cache *lookaside.Cache, flights *flights, client, server net.Conn, startup []byte) *session {
	s := &session{
		cache: cache, flights: flights, client: client, server: server, ended: make(chan struct{}),
		requests: wire.NewReader(client), upstream: bufio.NewWriterSize(server, writeBuffer), results: cache.NewClient(),
	}
	s.out.conn, s.out.cache = client, cache
	s.mirror.cache, s.mirror.lost = cache, isReplication(startup)
	s.mirror.statements, s.mirror.portals = map[string]*prepared{}, map[string]*prepared{}
	// The login ends with ReadyForQuery. Until then the session is not idle.
	s.mirror.steps = []step{{message: login}}
	return s
}

func (s *session) run() {
	var reader sync.WaitGroup
	reader.Go(func() {
		err := s.readClient()
		// The server may still answer what it has, as it would a direct client.
		half, ok := s.server.(interface{ CloseWrite() error })
		switch {
		case s.mirror.isBroken():
			_ = s.server.SetReadDeadline(time.Now())
		case errors.Is(err, errPipeline) || s.upstream.Flush() != nil || !ok || half.CloseWrite() != nil:
			_ = s.server.SetReadDeadline(time.Now().Add(time.Second))
		}
	})
	// Of any other end, either side learns by its connection's closing.
	if err := s.readServer(); errors.Is(err, errPipeline) {
		s.out.giveUp()
	}
	close(s.ended)
	_ = s.client.Close()
	_ = s.server.Close()
	reader.Wait()
}

func (s *session) readServer() error {
	replies := wire.NewReader(s.server)
	_, clientHasTLS := s.client.(*tls.Conn)
	for {
		message, err := replies.Next()
		if err != nil && s.mirror.isBroken() {
			return errPipeline
		} else if err != nil {
			return err
		}
		if message.Type() == wire.Authentication && !clientHasTLS {
			message = withoutChannelBinding(message)
		}
		if err := s.relayReply(replies, message); err != nil {
			return err
		}
	}
}

func (s *session) relayReply(replies *wire.Reader, message wire.Message) error {
	s.out.mu.Lock()
	defer s.out.mu.Unlock()
	visible, recording, err := s.mirror.observe(message, &s.out.unfenced)
	if err != nil {
		return err
	}
	use := func(piece []byte) error {
		recording.add(piece)
		if !visible {
			return nil
		}
		return s.out.write(piece)
	}
	if err := use(message); err != nil {
		return err
	}
	if err := replies.Rest(use); err != nil || replies.Ready() {
		return err
	}
	return s.out.flush()
}
