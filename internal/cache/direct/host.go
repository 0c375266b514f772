package direct

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/internal/cache/guard"
	"github.com/cloakroom/cloakroom/internal/cache/store"
	"github.com/cloakroom/cloakroom/internal/integrity"
	"github.com/cloakroom/cloakroom/internal/localpeer"
)

// Host is the server's side, the paper's bookkeeping process.
type Host struct {
	// Store was opened as Shared.
	Store *store.Store
	// Users may attach, besides the server's own.
	Users []int

	callers, unguarded atomic.Int64
}

// Trusts reports whether a user may attach, and so hold the keys.
func (h *Host) Trusts(uid int) bool { return uid == os.Geteuid() || slices.Contains(h.Users, uid) }

// Callers returns the number of attached callers.
func (h *Host) Callers() int { return int(h.callers.Load()) }

// Guarded reports whether this machine has protection keys, and all callers use them.
func (h *Host) Guarded() bool { return guard.Get().On() && h.unguarded.Load() == 0 }

// Serve answers a caller whose first line went on with request after the Greeting,
// and returns once it has gone. Only the caller's end may be closed while the
// store is open: a caller that is taken for dead loses its locks.
func (h *Host) Serve(conn *net.UnixConn, peer *unix.Ucred, request []byte) {
	grant, asked, err := h.admit(peer, request)
	if err != nil {
		_ = send(conn, answer{Error: err.Error()}) // it is being turned away in any case
		return
	}
	defer h.Store.Revoke(grant.Terms.Owner)
	h.callers.Add(1)
	defer h.callers.Add(-1)
	if !asked.Guard {
		h.unguarded.Add(1)
		defer h.unguarded.Add(-1)
	}
	err = send(conn, answer{Terms: &grant.Terms}, grant.Trusted, grant.Arena)
	_, _ = grant.Trusted.Close(), grant.Arena.Close()
	if err != nil {
		return // without the whole line, it maps nothing
	}
	_ = conn.SetDeadline(time.Time{})
	for alarms := bufio.NewScanner(conn); alarms.Scan(); {
		if report := h.Store.Config().OnTamper; report != nil {
			where := strings.TrimPrefix(alarms.Text(), integrity.ErrTampered.Error())
			report(fmt.Errorf("%w%s, met by process %d", integrity.ErrTampered, where, peer.Pid))
		}
	}
	_, _ = io.Copy(io.Discard, conn) // an overlong line is not yet the end
}

func (h *Host) admit(peer *unix.Ucred, request []byte) (grant store.Grant, asked hello, err error) {
	switch {
	case peer.Uid == localpeer.Unknown:
		err = errors.New("the caller may not attach, as the server's user namespace cannot tell its user from others; use a ring")
	case !h.Trusts(int(peer.Uid)):
		err = fmt.Errorf("user %d may not attach, as that gives away the keys; allow it with --local-user, or use a ring", peer.Uid)
	case json.Unmarshal(request, &asked) != nil:
		err = errors.New("the request to attach is malformed")
	case asked.Layout != store.LayoutVersion:
		err = fmt.Errorf("the caller was built for layout version %d and the server for %d; build both from one release, or use a ring", asked.Layout, store.LayoutVersion)
	case (store.Monotonic() - asked.Monotonic).Abs() > handshakeTimeout:
		err = errors.New("the caller's monotonic clock is not the server's; attach from the same time namespace, or use a ring")
	default:
		grant, err = h.Store.Share(int(peer.Pid))
	}
	return grant, asked, err
}

func send(conn *net.UnixConn, a answer, files ...*os.File) error {
	line, err := json.Marshal(a)
	if err != nil {
		return err
	}
	var rights []byte
	if len(files) > 0 {
		rights = unix.UnixRights(int(files[0].Fd()), int(files[1].Fd()))
	}
	_ = conn.SetWriteDeadline(time.Now().Add(handshakeTimeout))
	if _, _, err = conn.WriteMsgUnix(line[:1], rights, nil); err == nil {
		_, err = conn.Write(append(line[1:], '\n'))
	}
	return err
}
