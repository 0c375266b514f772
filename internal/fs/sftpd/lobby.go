package sftpd

import (
	"net"
	"net/netip"
	"slices"
	"sync"
)

// lobby holds the connections that have not logged in. When it is full, the oldest
// from the source that has most makes room, so one source cannot lock the others out.
type lobby struct {
	limit   int
	mu      sync.Mutex
	waiting []net.Conn
}

// source is an address, or for IPv6 its network, all of which one host may have.
func source(conn net.Conn) netip.Prefix {
	remote, _ := netip.ParseAddrPort(conn.RemoteAddr().String()) // those without one count as one
	address := remote.Addr().Unmap()
	network, _ := address.Prefix(min(address.BitLen(), 64))
	return network
}

func (l *lobby) enter(conn net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.waiting = append(l.waiting, conn); len(l.waiting) <= l.limit {
		return
	}
	counts, most := map[netip.Prefix]int{}, 0
	for _, c := range l.waiting {
		counts[source(c)]++
		most = max(most, counts[source(c)])
	}
	i := slices.IndexFunc(l.waiting, func(c net.Conn) bool { return counts[source(c)] == most })
	_ = l.waiting[i].Close() // its handshake fails
	l.waiting = slices.Delete(l.waiting, i, i+1)
}

func (l *lobby) leave(conn net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.waiting = slices.DeleteFunc(l.waiting, func(c net.Conn) bool { return c == conn })
}

// quota counts things in use, in all and by key. One key gets at most half.
type quota struct {
	limit int
	mu    sync.Mutex
	used  int
	byKey map[string]int
}

func (q *quota) take(key string) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.used >= q.limit || q.byKey[key] >= q.limit/2 {
		return false
	}
	q.used++
	q.byKey[key]++
	return true
}

func (q *quota) give(key string) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.used--
	if q.byKey[key]--; q.byKey[key] == 0 {
		delete(q.byKey, key)
	}
}

func (q *quota) count() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.used
}
