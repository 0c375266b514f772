// Package localsocket serves the socket of `--local`. The kernel says who a caller
// is, and its first line whether it wants to attach directly or to get a ring.
package localsocket

import (
	"bufio"
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/cloakroom/cloakroom/internal/cache/direct"
	"github.com/cloakroom/cloakroom/internal/cache/protocol"
	"github.com/cloakroom/cloakroom/internal/cache/ring"
	"github.com/cloakroom/cloakroom/internal/localpeer"
)

const (
	maxFirstLine     = 1 << 10
	firstLineTimeout = 2 * time.Second
	// Beyond maxPending, callers wait to be accepted. Users who can only be refused
	// are counted apart, and dropped beyond maxStrangers, so they hold nobody up.
	maxPending   = 64
	maxStrangers = 8
)

// Server serves one local socket.
type Server struct {
	path, instance string
	host           *direct.Host
	reach          Reach
	rings          rings
	listener       *net.UnixListener

	namespace localpeer.Namespace

	pending, strangers chan struct{}
	// working counts handshakes and rings, and attached the direct callers.
	working, attached sync.WaitGroup
	dismissed         context.Context
	dismiss           context.CancelFunc
}

// New returns the server of the socket at an absolute path.
func New(path string, host *direct.Host, reach Reach) *Server {
	var instance [16]byte
	_, _ = rand.Read(instance[:]) // it never fails
	s := &Server{
		path: path, instance: hex.EncodeToString(instance[:]), host: host, reach: reach,
		namespace: localpeer.OwnNamespace(),
		pending:   make(chan struct{}, maxPending), strangers: make(chan struct{}, maxStrangers),
	}
	s.dismissed, s.dismiss = context.WithCancel(context.Background())
	return s
}

// Stats returns the current figures.
func (s *Server) Stats() protocol.LocalStats {
	return protocol.LocalStats{
		Socket: s.path, Instance: s.instance,
		Rings: s.rings.count(), DirectCallers: s.host.Callers(), Guarded: s.host.Guarded(),
	}
}

// Serve runs until ctx ends, and then closes the rings. Direct callers stay until
// Dismiss. So does the listener, which keeps a successor from starting while they
// can still read this store. newSession returns nil if there are too many.
func (s *Server) Serve(ctx context.Context, listener net.Listener, newSession func() *protocol.Session) {
	s.listener, s.rings.newSession = listener.(*net.UnixListener), newSession
	defer s.working.Wait()
	defer context.AfterFunc(ctx, func() { _ = s.listener.SetDeadline(time.Now()) })()
	s.accept(func(conn *net.UnixConn) error { return s.admit(ctx, conn) })
	_ = s.listener.SetDeadline(time.Time{}) // if it is closed, accept says so
	go s.accept((*net.UnixConn).Close)
}

// accept runs until the listener is closed, or its deadline passes.
func (s *Server) accept(take func(*net.UnixConn) error) {
	warnings := rate.Sometimes{Interval: 10 * time.Second}
	for {
		conn, err := s.listener.AcceptUnix()
		if errors.Is(err, net.ErrClosed) || errors.Is(err, os.ErrDeadlineExceeded) {
			return
		}
		if err == nil {
			err = take(conn)
		}
		if err != nil {
			warnings.Do(func() { slog.Warn("cannot accept a local caller", "error", err) })
			time.Sleep(10 * time.Millisecond)
		}
	}
}

// Dismiss closes the listener and the direct callers' connections. That takes their
// locks away, so Serve must have returned and the store must have been closed.
func (s *Server) Dismiss() {
	if s.listener != nil {
		_ = s.listener.Close() // it may be closed already
	}
	s.dismiss()
	s.attached.Wait()
}

func (s *Server) admit(ctx context.Context, conn *net.UnixConn) error {
	caller, err := s.namespace.Identify(conn)
	if err != nil {
		return errors.Join(err, conn.Close())
	}
	mayRing, slots := s.host.Trusts(int(caller.Uid)) || s.reach.includes(caller), s.pending
	if !mayRing {
		if slots = s.strangers; len(slots) == cap(slots) {
			return conn.Close()
		}
	}
	slots <- struct{}{}
	s.working.Go(func() {
		greeting, request, err := firstLine(ctx, conn)
		<-slots
		switch {
		case err != nil:
		case greeting == direct.Greeting:
			s.attached.Go(func() { s.serveDirect(conn, caller, request) })
			return
		case greeting != ring.Greeting:
			ring.Refuse(conn, errors.New("this socket only hands out rings and attachments"))
		case !mayRing:
			ring.Refuse(conn, fmt.Errorf("user %d can reach none of the server's sockets, and so gets no ring", caller.Uid))
		default:
			if err = ring.CheckRequest(request, s.instance); err == nil {
				err = s.rings.serve(ctx, conn)
			}
			if err != nil {
				ring.Refuse(conn, err)
			}
		}
		_ = conn.Close() // a ring has closed it already
	})
	return nil
}

func firstLine(ctx context.Context, conn *net.UnixConn) (greeting, request string, err error) {
	_ = conn.SetDeadline(time.Now().Add(firstLineTimeout))
	keepOpen := context.AfterFunc(ctx, func() { _ = conn.Close() })
	line, err := bufio.NewReaderSize(conn, maxFirstLine).ReadSlice('\n')
	if !keepOpen() {
		err = ctx.Err()
	}
	greeting, request, _ = strings.Cut(strings.TrimSuffix(string(line), "\n"), " ")
	return greeting, request, err
}

func (s *Server) serveDirect(conn *net.UnixConn, caller localpeer.Peer, request string) {
	defer conn.Close() //nolint:errcheck // the caller has gone
	defer context.AfterFunc(s.dismissed, func() { _ = conn.Close() })()
	s.host.Serve(conn, &caller.Ucred, []byte(request))
}
