package server

import (
	"errors"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// detach returns a non-blocking descriptor for conn that Go's poller does not watch.
func detach(socket syscall.Conn) (fd int, err error) {
	raw, err := socket.SyscallConn()
	if err != nil {
		return 0, err
	}
	controlErr := raw.Control(func(original uintptr) { fd, err = unix.FcntlInt(original, unix.F_DUPFD_CLOEXEC, 0) })
	return fd, errors.Join(controlErr, err)
}

// These calls never block, so they need not go through Go's scheduler.

func receive(fd int, buffer []byte) (n int, open bool) {
	got, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(fd), uintptr(unsafe.Pointer(&buffer[0])), uintptr(len(buffer)), 0, 0, 0)
	if errno != 0 {
		return 0, isPassing(errno)
	}
	return int(got), got > 0
}

// send returns what the socket did not take.
func send(fd int, data []byte) (unsent []byte, open bool) {
	if len(data) == 0 {
		return nil, true
	}
	sent, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(fd), uintptr(unsafe.Pointer(&data[0])), uintptr(len(data)), unix.MSG_NOSIGNAL, 0, 0)
	switch {
	case errno != 0:
		return data, isPassing(errno)
	case int(sent) == len(data):
		return nil, true
	default:
		return data[sent:], true
	}
}

func isPassing(errno syscall.Errno) bool { return errno == unix.EAGAIN || errno == unix.EINTR }

// poll returns the number of events that are ready now. An error counts as none.
func poll(epoll int, events []unix.EpollEvent) int {
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(epoll), uintptr(unsafe.Pointer(&events[0])), uintptr(len(events)), 0, 0, 0)
	if errno != 0 {
		return 0
	}
	return int(n)
}
