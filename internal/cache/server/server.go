// Package server connects sockets to the memcached protocols.
//
// A few event loops serve all connections, each request costing one read and
// one write. No loop ever waits for a client: one that does not take its
// replies is not read from until it does.
package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/cloakroom/cloakroom/internal/cache/protocol"
)

// Server serves one store.
type Server struct {
	Handler *protocol.Handler
	// Threads is the number of event loops.
	Threads int
	// MaxConns is the number of connections beyond which new ones are refused.
	MaxConns int

	loops     []*loop
	accepted  atomic.Uint32
	admission sync.Mutex
}

// Serve runs until ctx ends. It then closes the listeners, lets each loop answer
// the request in hand, and closes all connections.
func (s *Server) Serve(ctx context.Context, listeners []net.Listener) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	failures := make([]error, s.Threads)
	var looping, accepting sync.WaitGroup
	for i := range s.Threads {
		l, err := newLoop()
		if err != nil {
			failures[i] = fmt.Errorf("cannot start an event loop: %w", err)
			cancel()
			break
		}
		s.loops = append(s.loops, l)
		looping.Go(func() {
			failures[i] = l.run()
			cancel()
		})
	}
	for _, listener := range listeners {
		if ctx.Err() == nil {
			accepting.Go(func() { s.accept(listener) })
		}
	}

	<-ctx.Done()
	CloseAll(listeners)
	accepting.Wait()
	for _, l := range s.loops {
		l.stop()
	}
	looping.Wait()
	for _, l := range s.loops {
		l.close()
	}
	return errors.Join(failures...)
}

func (s *Server) accept(listener net.Listener) {
	warnings := rate.Sometimes{Interval: 10 * time.Second}
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil {
			err = s.admit(conn)
		}
		if err != nil {
			// Mostly this is a lack of descriptors, which passes.
			warnings.Do(func() { slog.Warn("cannot accept a connection", "error", err) })
			time.Sleep(10 * time.Millisecond)
		}
	}
}

func (s *Server) admit(conn net.Conn) error {
	defer conn.Close() //nolint:errcheck // a loop has its own descriptor by then
	session := s.newSession()
	if session == nil {
		_, _ = conn.Write(s.Handler.Reject()) // a courtesy; a new socket has room for it
		return nil
	}
	fd, err := detach(conn)
	if err != nil {
		session.Close()
		return err
	}
	s.loops[s.accepted.Add(1)%uint32(len(s.loops))].adopt(&connection{fd: fd, session: session})
	return nil
}

// newSession returns nil if there are too many connections.
func (s *Server) newSession() *protocol.Session {
	s.admission.Lock()
	defer s.admission.Unlock()
	if s.Handler.Connections() >= s.MaxConns {
		return nil
	}
	return s.Handler.NewSession()
}
