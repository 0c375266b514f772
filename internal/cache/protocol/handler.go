package protocol

import (
	"sync"
	"sync/atomic"

	"github.com/cloakroom/cloakroom/internal/cache/store"
)

// Version is what the version command answers. libmemcached needs it to start
// with three numbers and to have at most 23 characters.
const Version = "1.6.18-cloakroom"

// Binding says which protocols a server speaks.
type Binding uint8

const (
	// Auto lets the first byte of each connection choose.
	Auto Binding = iota
	// Text is the text and meta protocols.
	Text
	// Binary is the binary protocol.
	Binary
)

// String returns memcached's name for b.
func (b Binding) String() string {
	switch b {
	case Text:
		return "ascii"
	case Binary:
		return "binary"
	default:
		return "auto-negotiate"
	}
}

// Settings describes the server around a Handler. DisableFlush and Binding
// change what it does; the rest is only reported by stats.
type Settings struct {
	Port, MaxConns, Threads int
	Listen, Socket          string
	DisableFlush            bool
	Binding                 Binding
}

// Handler is what the sessions of one server share. It is safe for concurrent use.
type Handler struct {
	store     *store.Store
	settings  Settings
	itemLimit int
	started   store.Time
	verbosity atomic.Uint32

	mu       sync.Mutex
	sessions map[*Session]struct{}
	// settled holds what no open session counts. A reset subtracts from it,
	// modulo 2^64, and so need not touch the sessions.
	settled counts
}

// NewHandler returns a Handler that serves s.
func NewHandler(s *store.Store, settings Settings) *Handler {
	return &Handler{
		store:     s,
		settings:  settings,
		itemLimit: s.Config().MaxItemSize,
		started:   s.Now(),
		sessions:  make(map[*Session]struct{}),
	}
}

// NewSession starts the session of a new connection. The caller must Close it.
func (h *Handler) NewSession() *Session {
	s := &Session{handler: h, store: h.store, binding: h.settings.Binding}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.sessions[s] = struct{}{}
	h.settled[totalConnections]++
	return s
}

// Connections returns the number of open sessions.
func (h *Handler) Connections() int {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.sessions)
}

// Reject counts a connection refused for exceeding MaxConns, and returns the
// line to send it.
func (h *Handler) Reject() []byte {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.settled[rejectedConnections]++
	return []byte("ERROR Too many open connections\r\n")
}

func (h *Handler) retire(s *Session) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if _, open := h.sessions[s]; open {
		delete(h.sessions, s)
		h.settled.add(&s.counts)
	}
}
