package localsocket

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"runtime"
	"sync"

	"github.com/cloakroom/cloakroom/internal/cache/protocol"
	"github.com/cloakroom/cloakroom/internal/cache/ring"
	"github.com/cloakroom/cloakroom/internal/cache/server"
)

const (
	// A sleeping ring takes a thread, and Go dies if it cannot have one.
	maxRings = 1024
	// maxAddedProcessors bounds what rings add to GOMAXPROCS.
	maxAddedProcessors = 64
)

var errTooMany = errors.New("too many open connections")

// rings gives each ring a goroutine.
type rings struct {
	newSession func() *protocol.Session

	mutex                 sync.Mutex
	open, addedProcessors int
}

// serve returns once the ring is over, or with the reason why there was none.
func (r *rings) serve(ctx context.Context, conn *net.UnixConn) error {
	if !r.enter() {
		return errTooMany
	}
	defer r.leave()
	session := r.newSession()
	if session == nil {
		return errTooMany
	}
	defer session.Close()
	session.AllowEitherProtocol()
	end, err := ring.Offer(conn)
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, end.HangUp)()
	r.addProcessor()
	if err := errors.Join(server.Drive(end, session), end.Close()); err != nil {
		slog.Debug("a ring broke", "error", err)
	}
	return nil
}

func (r *rings) enter() bool {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.open == maxRings {
		return false
	}
	r.open++
	return true
}

func (r *rings) leave() {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.open--
}

func (r *rings) count() int {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return r.open
}

// addProcessor leaves it to the kernel to share out the cores. A ring keeps one of
// Go's processors while it is busy, and for a while after it has gone to sleep, so
// the event loops and other rings would else wait for milliseconds.
func (r *rings) addProcessor() {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.addedProcessors < min(r.open, maxAddedProcessors) {
		r.addedProcessors++
		runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + 1)
	}
}
