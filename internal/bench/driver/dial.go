package driver

import (
	"context"
	"errors"
	"net"
	"os"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

func dial(ctx context.Context, addr string) (net.Conn, error) {
	network := "tcp"
	if strings.Contains(addr, "/") {
		network = "unix"
	}
	dialer := net.Dialer{Timeout: defaultTimeout}
	return dialer.DialContext(ctx, network, addr)
}

// DialDescriptor returns a non-blocking socket that Go's own poller does not
// watch. It would wake a second thread for every reply.
func DialDescriptor(ctx context.Context, addr string) (fd int, err error) {
	conn, err := dial(ctx, addr)
	if err != nil {
		return 0, err
	}
	defer func() { _ = conn.Close() }()
	raw, err := conn.(syscall.Conn).SyscallConn()
	if err != nil {
		return 0, err
	}
	var dupErr error
	err = raw.Control(func(original uintptr) {
		fd, dupErr = unix.FcntlInt(original, unix.F_DUPFD_CLOEXEC, 0)
	})
	return fd, errors.Join(err, os.NewSyscallError("fcntl", dupErr))
}
