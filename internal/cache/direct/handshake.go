// Package direct lets other processes run the store's code on a server's own
// mappings, after "Safe, Fast Sharing of memcached as a Protected Library".
//
// A caller connects to the server's local socket, and each side sends one line:
//
//	caller: direct {"layout": 1, "guard": true, ...}
//	server: {"terms": ...} with the descriptors of the two mappings, or {"error": "..."}
//
// The caller then keeps the connection open, and sends a line for each damaged
// part that it meets. The kernel closes it only after the last of the caller's
// threads has ended, which is when the server may take over its locks.
package direct

import (
	"time"

	"github.com/cloakroom/cloakroom/internal/cache/store"
)

// Greeting is the word with which a direct caller's first line starts.
const Greeting = "direct"

const (
	handshakeTimeout = 5 * time.Second
	maxLine          = 512 << 10 // terms list every run
)

type hello struct {
	Layout int  `json:"layout"`
	Guard  bool `json:"guard"`
	// Monotonic is the caller's reading of the clock that expiry rests on.
	Monotonic time.Duration `json:"monotonic"`
}

type answer struct {
	Error string       `json:"error,omitempty"`
	Terms *store.Terms `json:"terms,omitempty"`
}
