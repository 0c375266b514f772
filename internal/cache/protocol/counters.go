package protocol

import "sync"

type counter uint8

const (
	totalConnections counter = iota
	rejectedConnections
	cmdSet
	cmdFlush
	cmdMeta
	getHits
	getMisses
	deleteMisses
	deleteHits
	incrMisses
	incrHits
	decrMisses
	decrHits
	casMisses
	casHits
	casBadval
	touchHits
	touchMisses
	storeTooLarge
	storeNoMemory
	bytesRead
	bytesWritten
	authCmds
	authErrors
	handshakeErrors
	counterCount
)

var counterNames = [counterCount]string{
	totalConnections:    "total_connections",
	rejectedConnections: "rejected_connections",
	cmdSet:              "cmd_set",
	cmdFlush:            "cmd_flush",
	cmdMeta:             "cmd_meta",
	getHits:             "get_hits",
	getMisses:           "get_misses",
	deleteMisses:        "delete_misses",
	deleteHits:          "delete_hits",
	incrMisses:          "incr_misses",
	incrHits:            "incr_hits",
	decrMisses:          "decr_misses",
	decrHits:            "decr_hits",
	casMisses:           "cas_misses",
	casHits:             "cas_hits",
	casBadval:           "cas_badval",
	touchHits:           "touch_hits",
	touchMisses:         "touch_misses",
	storeTooLarge:       "store_too_large",
	storeNoMemory:       "store_no_memory",
	bytesRead:           "bytes_read",
	bytesWritten:        "bytes_written",
	authCmds:            "auth_cmds",
	authErrors:          "auth_errors",
	handshakeErrors:     "ssl_handshake_errors",
}

type counts [counterCount]uint64

func (c *counts) add(other *counts) {
	for i, n := range other {
		c[i] += n
	}
}

// snapshot is the copy of a session's counts that other goroutines may read.
// Only a stats request ever contends for its lock.
type snapshot struct {
	mu     sync.Mutex
	counts counts
}

func (s *snapshot) set(c *counts) {
	s.mu.Lock()
	s.counts = *c
	s.mu.Unlock()
}

func (s *snapshot) addTo(total *counts) {
	s.mu.Lock()
	total.add(&s.counts)
	s.mu.Unlock()
}

func (h *Handler) totals() counts {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.totalsLocked()
}

func (h *Handler) totalsLocked() counts {
	total := h.settled
	for s := range h.sessions {
		s.published.addTo(&total)
	}
	return total
}

func (h *Handler) resetCounts() {
	h.mu.Lock()
	defer h.mu.Unlock()
	for i, n := range h.totalsLocked() {
		h.settled[i] -= n
	}
}
