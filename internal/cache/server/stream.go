package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"time"

	"github.com/cloakroom/cloakroom/internal/cache/protocol"
)

const (
	streamBufferSize        = 16 << 10 // one TLS record
	largestIdleOutput       = 128 << 10
	defaultHandshakeTimeout = 10 * time.Second
	// farewell is how long a reply may still take once the server is stopping.
	farewell = time.Second
)

// Drive serves a session over a blocking stream, until either side hangs up or
// the stream fails. It closes neither.
func Drive(stream io.ReadWriter, session *protocol.Session) error {
	_, err := drive(stream, session)
	return err
}

// drive also returns the last thing that the session asked for.
func drive(stream io.ReadWriter, session *protocol.Session) (next protocol.Next, _ error) {
	buffer := make([]byte, streamBufferSize)
	var in, out []byte
	for next == protocol.NeedInput || next == protocol.Drain {
		if next == protocol.NeedInput {
			if cap(out) > largestIdleOutput {
				out = nil
			}
			if len(in) <= len(buffer)/2 {
				in = buffer[:copy(buffer, in)]
			} else if len(in) == cap(in) {
				in = enlarge(in, session.Want())
			}
			n, err := io.ReadAtLeast(stream, in[len(in):cap(in)], 1)
			if errors.Is(err, io.EOF) {
				return next, nil
			} else if err != nil {
				return next, err
			}
			in = in[:len(in)+n]
		}
		var consumed int
		consumed, out, next = session.Process(in, out[:0])
		in = in[consumed:]
		if len(out) > 0 {
			if _, err := stream.Write(out); err != nil {
				return next, err
			}
		}
	}
	return next, nil
}

func (s *Server) serveStream(ctx context.Context, conn net.Conn, session *protocol.Session) {
	defer session.Close()
	defer conn.Close() //nolint:errcheck // the client is gone, or is being sent away
	if secure, ok := conn.(*tls.Conn); ok {
		if err := s.handshake(ctx, secure); err != nil {
			s.Handler.CountFailedHandshake()
			slog.Debug("a TLS handshake failed", "client", conn.RemoteAddr(), "error", err)
			return
		}
	}
	defer context.AfterFunc(ctx, func() {
		_ = conn.SetReadDeadline(time.Now())
		_ = conn.SetWriteDeadline(time.Now().Add(farewell))
	})()

	var stream io.ReadWriter = conn
	if s.IdleTimeout > 0 {
		watchdog := time.AfterFunc(s.IdleTimeout, func() { _ = conn.Close() })
		defer watchdog.Stop()
		stream = watchedStream{conn, watchdog, s.IdleTimeout}
	}
	next, err := drive(stream, session)
	if err != nil {
		slog.Debug("a connection broke", "client", conn.RemoteAddr(), "error", err)
	} else if next == protocol.Linger {
		linger(conn)
	}
}

func (s *Server) handshake(ctx context.Context, conn *tls.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(s.HandshakeTimeout, defaultHandshakeTimeout))
	defer cancel()
	return conn.HandshakeContext(ctx)
}

// watchedStream puts its watchdog off at each read and write.
type watchedStream struct {
	stream   io.ReadWriter
	watchdog *time.Timer
	timeout  time.Duration
}

func (w watchedStream) Read(data []byte) (int, error) {
	w.watchdog.Reset(w.timeout)
	return w.stream.Read(data)
}

func (w watchedStream) Write(data []byte) (int, error) {
	w.watchdog.Reset(w.timeout)
	return w.stream.Write(data)
}
