package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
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
// reading fails. It closes neither, but it may call the stream's CloseWrite.
func Drive(stream io.ReadWriter, session *protocol.Session) error {
	buffer := make([]byte, streamBufferSize)
	var in, out []byte
	var sendErr error
	for next := protocol.NeedInput; next != protocol.Hangup; {
		if next != protocol.Drain {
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
				return sendErr
			} else if err != nil {
				return err
			}
			in = in[:len(in)+n]
		}
		var consumed int
		consumed, out, next = session.Process(in, out[:0])
		in = in[consumed:]
		if err := deliver(stream, out, next); errors.Is(err, errors.ErrUnsupported) {
			return err
		} else if err != nil {
			sendErr = err
			session.StopReplying()
		}
	}
	return sendErr
}

// deliver sends replies, and closes the sending side if they are the last.
func deliver(stream io.Writer, replies []byte, next protocol.Next) error {
	if len(replies) > 0 {
		if _, err := stream.Write(replies); err != nil {
			return err
		}
	}
	if next == protocol.HalfClose {
		return closeWrite(stream)
	}
	return nil
}

func closeWrite(stream io.Writer) error {
	half, ok := stream.(interface{ CloseWrite() error })
	if !ok {
		return fmt.Errorf("closing only the sending side: %w", errors.ErrUnsupported)
	}
	return half.CloseWrite()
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
	if err := Drive(stream, session); err != nil {
		slog.Debug("a connection broke", "client", conn.RemoteAddr(), "error", err)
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

func (w watchedStream) CloseWrite() error { return closeWrite(w.stream) }
