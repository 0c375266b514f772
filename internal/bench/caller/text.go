package caller

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/cache"
	"github.com/cloakroom/cloakroom/internal/bench/driver"
	"github.com/cloakroom/cloakroom/internal/bench/workload"
)

const (
	// replyOverhead is more than a reply holds beside its value.
	replyOverhead  = 512
	timeoutSeconds = 30
	endOfLine      = "\r\n"
	endOfHit       = "\r\nEND\r\n"
)

// textClient is as lean as a memcached client can be: a call is one write and
// one blocking read, with no poll and no goroutine to wake.
type textClient struct {
	fd             int
	request, reply []byte
}

func dialText(ctx context.Context, path string, valueSize int) (*textClient, error) {
	fd, err := driver.DialDescriptor(ctx, path)
	if err != nil {
		return nil, err
	}
	timeout := &unix.Timeval{Sec: timeoutSeconds}
	if err := errors.Join(
		unix.SetNonblock(fd, false),
		unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, timeout),
		unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_SNDTIMEO, timeout),
	); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return &textClient{fd: fd, reply: make([]byte, 0, valueSize+replyOverhead)}, nil
}

func (c *textClient) Close() error { return unix.Close(c.fd) }

func (c *textClient) AppendValue(dst []byte, key string) ([]byte, error) {
	c.begin("get ", key)
	line, err := c.exchange()
	if err != nil {
		return dst, err
	}
	if string(line) == "END" {
		return dst, cache.ErrCacheMiss
	}
	c.begin("VALUE ", key)
	c.request = append(c.request, " 0 "...)
	digits, isHit := bytes.CutPrefix(line, c.request)
	size, err := strconv.ParseUint(string(digits), 10, 30)
	if !isHit || err != nil {
		return dst, c.wrongReply()
	}
	start := len(line) + len(endOfLine)
	end := start + int(size)
	for len(c.reply) < end+len(endOfHit) {
		if err := c.receive(); err != nil {
			return dst, err
		}
	}
	if string(c.reply[end:]) != endOfHit {
		return dst, c.wrongReply()
	}
	return append(dst, c.reply[start:end]...), nil
}

func (c *textClient) Set(item cache.Item) error {
	c.begin("set ", item.Key)
	c.request = strconv.AppendInt(append(c.request, " 0 0 "...), int64(len(item.Value)), 10)
	c.request = append(append(c.request, endOfLine...), item.Value...)
	return c.expect("STORED")
}

func (c *textClient) Delete(key string) error {
	c.begin("delete ", key)
	return c.expect("DELETED")
}

func (c *textClient) Increment(key string, delta uint64) (uint64, error) {
	c.begin("incr ", key)
	c.request = strconv.AppendUint(append(c.request, ' '), delta, 10)
	line, err := c.exchange()
	if err != nil {
		return 0, err
	}
	number, err := strconv.ParseUint(string(line), 10, 64)
	if err != nil {
		return 0, c.wrongReply()
	}
	return number, nil
}

func (c *textClient) begin(verb, key string) {
	c.request = append(append(c.request[:0], verb...), key...)
}

func (c *textClient) expect(want string) error {
	line, err := c.exchange()
	if err == nil && string(line) != want {
		return c.wrongReply()
	}
	return err
}

// exchange ends the request, sends it, and returns the reply's first line.
func (c *textClient) exchange() ([]byte, error) {
	c.request = append(c.request, endOfLine...)
	for unsent := c.request; len(unsent) > 0; {
		n, err := unix.Write(c.fd, unsent)
		if err != nil && !errors.Is(err, unix.EINTR) {
			return nil, os.NewSyscallError("write", err)
		}
		unsent = unsent[max(n, 0):]
	}
	for c.reply = c.reply[:0]; ; {
		if err := c.receive(); err != nil {
			return nil, err
		}
		if line, _, whole := bytes.Cut(c.reply, []byte(endOfLine)); whole {
			return line, nil
		}
	}
}

func (c *textClient) receive() error {
	held := len(c.reply)
	if held == cap(c.reply) {
		return c.wrongReply()
	}
	n, err := unix.Read(c.fd, c.reply[held:cap(c.reply)])
	switch {
	case n > 0:
		c.reply = c.reply[:held+n]
	case err == nil:
		return io.ErrUnexpectedEOF
	case errors.Is(err, unix.EAGAIN):
		return os.ErrDeadlineExceeded
	case !errors.Is(err, unix.EINTR):
		return os.NewSyscallError("read", err)
	}
	return nil
}

func (c *textClient) wrongReply() error {
	return fmt.Errorf("%w: %.80q", workload.ErrWrongReply, c.reply)
}
