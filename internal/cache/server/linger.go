package server

import (
	"crypto/tls"
	"io"
	"net"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// lingerTime is how long a client has to finish sending and read its last replies.
// The sending side is closed at the start. At the end the connection is reset, since
// nutcracker overlooks an end of the stream that arrives together with a reply.
const lingerTime = 2 * time.Second

// maxDiscarded soon stops a client that sends without ever reading.
const maxDiscarded = 16 << 20

// discard reads from a lingering connection, and reports whether it stays open.
func (c *connection) discard(buffer []byte) bool {
	n, open := receive(c.fd, buffer)
	c.discarded += n
	return open && c.discarded < maxDiscarded
}

func (l *loop) startLingering(c *connection) {
	_ = unix.Shutdown(c.fd, unix.SHUT_WR) // if the client has gone, the next read says so
	c.unread = nil
	c.closeAt = time.Now().Add(lingerTime)
	l.lingering = append(l.lingering, c)
}

// patience is how many milliseconds the loop may sleep, or -1 for any time.
func (l *loop) patience() int {
	if len(l.lingering) == 0 {
		return -1
	}
	return max(0, int(time.Until(l.lingering[0].closeAt).Milliseconds())+1)
}

func (l *loop) endLingering() {
	due := 0
	for _, c := range l.lingering {
		if time.Now().Before(c.closeAt) {
			break
		}
		due++
		if l.connections[int32(c.fd)] == c {
			_ = unix.SetsockoptLinger(c.fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1}) // closing is the next best
			l.drop(c)
		}
	}
	l.lingering = slices.Delete(l.lingering, 0, due)
}

// linger is the same for a connection that has a goroutine. The caller closes it.
func linger(conn net.Conn) {
	timer := time.AfterFunc(lingerTime, func() { reset(conn) })
	defer timer.Stop()
	if half, ok := conn.(interface{ CloseWrite() error }); ok && half.CloseWrite() == nil {
		_, _ = io.CopyN(io.Discard, conn, maxDiscarded) // however it ends, the connection is over
	}
}

func reset(conn net.Conn) {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	if tcp, ok := conn.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0) // closing is the next best
	}
	_ = conn.Close()
}
