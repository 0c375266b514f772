package cachetest

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"
)

// Client speaks the text protocol. In all that it takes and returns, "|" stands for CR LF.
type Client struct {
	net.Conn
	t      testing.TB
	reader *bufio.Reader
}

// Dial connects to a HOST:PORT or a socket's path, until the test ends.
func Dial(t testing.TB, addr string) *Client {
	t.Helper()
	network := "tcp"
	if strings.Contains(addr, "/") {
		network = "unix"
	}
	conn, err := net.Dial(network, addr)
	if err != nil {
		t.Fatal(err)
	}
	return NewClient(t, conn)
}

// NewClient takes over conn.
func NewClient(t testing.TB, conn net.Conn) *Client {
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(2 * patience))
	return &Client{Conn: conn, t: t, reader: bufio.NewReader(conn)}
}

// Send writes requests.
func (c *Client) Send(requests string) {
	c.t.Helper()
	if _, err := io.WriteString(c.Conn, strings.ReplaceAll(requests, "|", "\r\n")); err != nil {
		c.t.Fatalf("sending %.100q: %v", requests, err)
	}
}

// Line reads one line, with its "|".
func (c *Client) Line() string {
	c.t.Helper()
	line, err := c.reader.ReadString('\n')
	if err != nil {
		c.t.Fatalf("after %.100q: %v", line, err)
	}
	return strings.Replace(line, "\r\n", "|", 1)
}

// Expect sends requests, if there are any, and requires these replies.
func (c *Client) Expect(requests, replies string) {
	c.t.Helper()
	if requests != "" {
		c.Send(requests)
	}
	for want := range strings.SplitAfterSeq(replies, "|") {
		if want == "" {
			break
		}
		if got := c.Line(); got != want {
			c.t.Fatalf("%.100q\n got %.200q\nwant %.200q", requests, got, want)
		}
	}
}

// Set stores a value.
func (c *Client) Set(key, value string) {
	c.t.Helper()
	c.Expect(fmt.Sprintf("set %s 0 0 %d|%s|", key, len(value), value), "STORED|")
}

// Rest returns all that arrives until the server hangs up.
func (c *Client) Rest() string {
	c.t.Helper()
	rest, err := io.ReadAll(c.reader)
	if os.IsTimeout(err) {
		c.t.Fatalf("the connection is still open after %.100q", rest)
	}
	return strings.ReplaceAll(string(rest), "\r\n", "|")
}

// Stats returns a group of statistics, or the general ones for "".
func (c *Client) Stats(group string) map[string]string {
	c.t.Helper()
	c.Send("stats " + group + "|")
	stats := map[string]string{}
	for line := c.Line(); line != "END|"; line = c.Line() {
		fields := strings.Fields(strings.TrimSuffix(line, "|"))
		if len(fields) != 3 || fields[0] != "STAT" {
			c.t.Fatalf("not a statistic: %q", line)
		}
		stats[fields[1]] = fields[2]
	}
	return stats
}

// ExpectStats requires these values among a group of statistics.
func (c *Client) ExpectStats(group string, want map[string]string) {
	c.t.Helper()
	got := c.Stats(group)
	for name, value := range want {
		if got[name] != value {
			c.t.Errorf("%s is %q, want %q", name, got[name], value)
		}
	}
}
