package driver

import (
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const readSize = 64 << 10

var errHungUp = errors.New("the server closed the connection")

// conn moves one batch at a time over a non-blocking socket.
type conn struct {
	fd, epoll int
	index     int // in Driver.conns
	batch     *batch

	sentAt       time.Duration
	unsent       []byte
	awaitingRoom bool
	received     []byte // the start of an incomplete reply
}

func newConn(fd, epoll, index int, b *batch) *conn {
	return &conn{
		fd: fd, epoll: epoll, index: index, batch: b,
		received: make([]byte, 0, readSize+b.data.ValueSize()),
	}
}

func (c *conn) watch(operation int, events uint32) error {
	event := unix.EpollEvent{Events: events, Fd: int32(c.index)}
	return os.NewSyscallError("epoll_ctl", unix.EpollCtl(c.epoll, operation, c.fd, &event))
}

// flush writes what the socket takes, and has epoll report room for the rest.
func (c *conn) flush() error {
	n, err := unix.Write(c.fd, c.unsent)
	if err != nil && !isTransient(err) {
		return os.NewSyscallError("write", err)
	}
	c.unsent = c.unsent[max(n, 0):]
	needsRoom := len(c.unsent) > 0
	if needsRoom == c.awaitingRoom {
		return nil
	}
	c.awaitingRoom = needsRoom
	if needsRoom {
		return c.watch(unix.EPOLL_CTL_MOD, unix.EPOLLIN|unix.EPOLLOUT)
	}
	return c.watch(unix.EPOLL_CTL_MOD, unix.EPOLLIN)
}

// receive reads once, and checks the replies that this completes.
func (c *conn) receive() error {
	held := len(c.received)
	n, err := unix.Read(c.fd, c.received[held:cap(c.received)])
	switch {
	case err != nil && isTransient(err):
		return nil
	case err != nil:
		return os.NewSyscallError("read", err)
	case n == 0:
		return errHungUp
	}
	rest, err := c.batch.check(c.received[:held+n])
	c.received = append(c.received[:0], rest...)
	return err
}

func isTransient(err error) bool {
	return errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EINTR)
}
