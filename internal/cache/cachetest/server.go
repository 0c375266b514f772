package cachetest

import (
	"strings"
	"testing"
)

// Server is a running `cloakroom cache serve`.
type Server struct {
	*Process
	// Addrs are the addresses or the socket's path, and Addr is the first of them.
	Addr  string
	Addrs []string
}

// StartServer serves on a free loopback port, unless args say otherwise.
func StartServer(t testing.TB, args ...string) *Server {
	t.Helper()
	return Start(t, Binary(t), append([]string{"cache", "serve", "-p", "-1"}, args...)...).AwaitServing()
}

// AwaitServing waits for p to log that it serves the cache.
func (p *Process) AwaitServing() *Server {
	p.t.Helper()
	addrs := strings.Split(p.AwaitLog(`msg="serving the cache" address=(\S+) `)[1], ",")
	return &Server{Process: p, Addr: addrs[0], Addrs: addrs}
}

// Dial connects to Addr.
func (s *Server) Dial() *Client {
	s.t.Helper()
	return Dial(s.t, s.Addr)
}
