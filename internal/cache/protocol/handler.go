package protocol

import (
	"sync"
	"sync/atomic"
	"time"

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

// Settings describes the server around a Handler.
type Settings struct {
	Binding                   Binding
	DisableFlush, DisableScan bool
	// Authenticate, if set, must accept a session's credentials before it is served.
	Authenticate func(user, password []byte) bool
	// Shutdown and RefreshCerts, if set, carry out the commands of those names.
	Shutdown     func()
	RefreshCerts func() error
	// ObserveLatency, if set, is told how long a sample of the requests took.
	ObserveLatency func(time.Duration)

	// The rest is only reported by stats.

	Port, MaxConns, Threads, Verbosity int
	Listen, Socket                     string
	IdleTimeout                        time.Duration
	// Local is nil without a local socket.
	Local func() LocalStats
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
	h := &Handler{
		store:     s,
		settings:  settings,
		itemLimit: s.Config().MaxItemSize,
		started:   s.Now(),
		sessions:  make(map[*Session]struct{}),
	}
	h.verbosity.Store(uint32(min(settings.Verbosity, maxVerbosity)))
	return h
}

// NewSession starts the session of a new connection. The caller must Close it.
func (h *Handler) NewSession() *Session {
	s := &Session{
		handler: h, store: h.store, binding: h.settings.Binding,
		anonymous: h.settings.Authenticate != nil, untilSample: h.sampleGap(),
	}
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

// CountFailedHandshake counts a connection that did not get through TLS.
func (h *Handler) CountFailedHandshake() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.settled[handshakeErrors]++
}

func (h *Handler) retire(s *Session) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if _, open := h.sessions[s]; open {
		delete(h.sessions, s)
		h.settled.add(&s.counts)
	}
}
