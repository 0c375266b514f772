//go:build linux && (amd64 || arm64)

package gateway

import (
	"io"
	"net"
	"syscall"
	"unsafe"
)

// socket reads and writes without telling the scheduler. These calls never block,
// but the peer that a write wakes often takes the core, which the scheduler would
// answer by starting another thread. It takes one reader and one writer at a time.
type socket struct {
	*net.TCPConn
	raw     syscall.RawConn
	in, out transfer
}

type transfer struct {
	trap  uintptr
	data  []byte
	done  int
	errno syscall.Errno
	try   func(fd uintptr) bool
}

func quicken(conn net.Conn) net.Conn {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return conn
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return conn
	}
	s := &socket{TCPConn: tcp, raw: raw, in: transfer{trap: syscall.SYS_RECVFROM}, out: transfer{trap: syscall.SYS_SENDTO}}
	s.in.try, s.out.try = s.in.attempt, s.out.attempt
	return s
}

func (t *transfer) attempt(fd uintptr) (finished bool) {
	for {
		n, _, errno := syscall.RawSyscall6(t.trap, fd, uintptr(unsafe.Pointer(&t.data[0])), uintptr(len(t.data)), syscall.MSG_NOSIGNAL, 0, 0)
		if t.done, t.errno = int(n), errno; errno != syscall.EINTR {
			return errno != syscall.EAGAIN
		}
	}
}

func (t *transfer) run(data []byte, poll func(func(uintptr) bool) error) (int, error) {
	if t.data = data; len(data) == 0 {
		return 0, nil
	}
	if err := poll(t.try); err != nil {
		return 0, err
	}
	if t.errno != 0 {
		return 0, t.errno
	}
	return t.done, nil
}

func (s *socket) Read(data []byte) (int, error) {
	n, err := s.in.run(data, s.raw.Read)
	if n == 0 && err == nil && len(data) > 0 {
		return 0, io.EOF
	}
	return n, err
}

func (s *socket) Write(data []byte) (written int, err error) {
	for written < len(data) && err == nil {
		var n int
		n, err = s.out.run(data[written:], s.raw.Write)
		written += n
	}
	return written, err
}
