// Package server connects sockets to the memcached protocols.
//
// A few event loops serve all plain sockets, each request costing one read and
// one write. No loop ever waits for a client: one that does not take its
// replies is not read from until it does.
//
// Any other net.Conn, such as one of TLS, gets a goroutine that runs Drive. So a
// new transport need only be a net.Listener.
package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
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
	// IdleTimeout, if set, closes a connection that has been silent for so long.
	IdleTimeout time.Duration
	// HandshakeTimeout bounds a TLS handshake. The default is ten seconds.
	HandshakeTimeout time.Duration

	streams   sync.WaitGroup
	loops     []*loop
	accepted  atomic.Uint32
	admission sync.Mutex
}

// Serve runs until ctx ends. It then closes the listeners, answers the
// requests in hand, and closes all connections.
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
			accepting.Go(func() { s.accept(ctx, listener) })
		}
	}

	s.sweepUntilDone(ctx)
	CloseAll(listeners)
	accepting.Wait()
	for _, l := range s.loops {
		l.stop()
	}
	looping.Wait()
	for _, l := range s.loops {
		l.close()
	}
	s.streams.Wait()
	return errors.Join(failures...)
}

func (s *Server) sweepUntilDone(ctx context.Context) {
	ticks := time.Tick(s.IdleTimeout / sweepsPerIdleTimeout) // nil for no timeout
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
			for _, l := range s.loops {
				l.sweep()
			}
		}
	}
}

func (s *Server) accept(ctx context.Context, listener net.Listener) {
	warnings := rate.Sometimes{Interval: 10 * time.Second}
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil {
			err = s.admit(ctx, conn)
		}
		if err != nil {
			// Mostly this is a lack of descriptors, which passes.
			warnings.Do(func() { slog.Warn("cannot accept a connection", "error", err) })
			time.Sleep(10 * time.Millisecond)
		}
	}
}

// admit hands a plain socket to a loop, and anything else to a goroutine.
func (s *Server) admit(ctx context.Context, conn net.Conn) error {
	session := s.NewSession()
	switch conn.(type) {
	case *net.TCPConn, *net.UnixConn:
	default:
		if session == nil {
			s.Handler.Reject() // to say so would take a handshake
			_ = conn.Close()
		} else {
			s.streams.Go(func() { s.serveStream(ctx, conn, session) })
		}
		return nil
	}

	defer conn.Close() //nolint:errcheck // a loop has its own descriptor by then
	if session == nil {
		_, _ = conn.Write(s.Handler.Reject()) // a courtesy; a new socket has room for it
		return nil
	}
	fd, err := detach(conn.(syscall.Conn))
	if err != nil {
		session.Close()
		return err
	}
	s.loops[s.accepted.Add(1)%uint32(len(s.loops))].adopt(&connection{fd: fd, session: session})
	return nil
}

// NewSession returns nil if there are too many connections.
func (s *Server) NewSession() *protocol.Session {
	s.admission.Lock()
	defer s.admission.Unlock()
	if s.Handler.Connections() >= s.MaxConns {
		return nil
	}
	return s.Handler.NewSession()
}
