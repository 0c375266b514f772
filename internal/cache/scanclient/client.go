// Package scanclient lists a server's keys, through the text protocol's scan command.
package scanclient

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/cloakroom/cloakroom/internal/integrity"
)

// timeout bounds the connecting, and each request.
const timeout = 30 * time.Second

// Target is a server, and how to get in.
type Target struct {
	// Address is a HOST:PORT, a port on loopback, or a socket's path.
	Address string
	// TLS and User are optional.
	TLS            *tls.Config
	User, Password string
}

type client struct {
	conn   net.Conn
	reader *bufio.Reader
}

func (t Target) dial(ctx context.Context) (net.Conn, error) {
	if _, err := strconv.ParseUint(t.Address, 10, 16); err == nil {
		if file, err := os.Stat(t.Address); err != nil || file.Mode().Type() != os.ModeSocket {
			t.Address = net.JoinHostPort("127.0.0.1", t.Address)
		}
	}
	network := "tcp"
	if strings.Contains(t.Address, "/") || !strings.Contains(t.Address, ":") {
		network = "unix"
	}
	dialer := &net.Dialer{Timeout: timeout}
	if t.TLS != nil {
		return (&tls.Dialer{NetDialer: dialer, Config: t.TLS}).DialContext(ctx, network, t.Address)
	}
	return dialer.DialContext(ctx, network, t.Address)
}

func (c *client) logIn(user, password string) error {
	if err := c.send("set auth 0 0 %d\r\n%s %s\r\n", len(user)+1+len(password), user, password); err != nil {
		return err
	}
	line, err := c.line()
	if err == nil && line != "STORED" {
		return refusal(line)
	}
	return err
}

// asksForCredentials comes before logIn, because a server that asks for none
// would store the password as an item, for anyone to read.
func (c *client) asksForCredentials() (bool, error) {
	if err := c.send("version\r\n"); err != nil {
		return false, err
	}
	line, err := c.line()
	return line == unauthenticated, err
}

func (c *client) send(format string, args ...any) error {
	if err := c.conn.SetDeadline(time.Now().Add(timeout)); err != nil {
		return err
	}
	_, err := fmt.Fprintf(c.conn, format, args...)
	return err
}

// line is bounded by the reader's buffer.
func (c *client) line() (string, error) {
	line, err := c.reader.ReadSlice('\n')
	switch {
	case err == nil:
		return strings.TrimRight(string(line), "\r\n"), nil
	case errors.Is(err, bufio.ErrBufferFull):
		return "", refusal(string(line))
	case os.IsTimeout(err):
		return "", fmt.Errorf("no answer in %v; a server with -B binary cannot be scanned", timeout)
	default:
		return "", fmt.Errorf("the server hung up (%w); it may need --tls, or a client certificate", err)
	}
}

const unauthenticated = "CLIENT_ERROR unauthenticated"

// refusal explains a line that is not the awaited answer.
func refusal(line string) error {
	switch kind, reason, _ := strings.Cut(line, " "); {
	case line == "SERVER_ERROR "+integrity.ErrTampered.Error():
		return fmt.Errorf("the server met tampering, so the list is incomplete: %w", integrity.ErrTampered)
	case line == unauthenticated:
		return errors.New("the server asks for credentials; give --user")
	case line == "ERROR":
		return errors.New("the server has no scan command; is it a Cloakroom cache?")
	case kind == "CLIENT_ERROR" || kind == "SERVER_ERROR" || kind == "ERROR":
		return fmt.Errorf("the server says: %s", Escape([]byte(reason)))
	default:
		return fmt.Errorf("unexpected answer %.80q", line)
	}
}
