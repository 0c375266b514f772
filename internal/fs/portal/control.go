package portal

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/internal/fs/check"
	"github.com/cloakroom/cloakroom/internal/integrity"
	"github.com/cloakroom/cloakroom/internal/localpeer"
)

const (
	// socketName has the suffix by which statedir knows its own files.
	socketName      = "control.state"
	controlVersion  = 1
	requestTimeout  = 10 * time.Second
	maxRequestBytes = 4096
)

var errNoPortal = errors.New("no portal is running")

type request struct {
	Version int
	Request
}

// reply is progress, unless it is the last.
type reply struct {
	Done, Total int64
	Last        bool
	Outcome     Outcome
	Error       string
	Tampered    bool
}

type remoteError struct{ reply }

func (e remoteError) Error() string        { return e.reply.Error }
func (e remoteError) Is(target error) bool { return e.Tampered && target == integrity.ErrTampered }

// socketPath goes through the open folder, as a socket's path may have only 107 bytes.
func socketPath(folder *os.File) string {
	return fmt.Sprintf("/proc/self/fd/%d/%s", folder.Fd(), socketName)
}

// control is the socket in the state folder. Nil is one that could not be made.
type control struct {
	folder    *os.File
	listener  *net.UnixListener
	namespace localpeer.Namespace
}

// listen needs the state folder's lock, which makes any old socket a dead one.
func listen(statePath string) (*control, error) {
	folder, err := os.Open(statePath)
	if err != nil {
		return nil, err
	}
	_ = os.Remove(socketPath(folder)) // if it stays, Listen says so
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: socketPath(folder)})
	if err != nil {
		return nil, errors.Join(err, folder.Close())
	}
	return &control{folder, listener, localpeer.OwnNamespace()}, nil
}

func (c *control) close() {
	if c != nil {
		_ = c.listener.Close() // nothing is lost with either
		_ = c.folder.Close()
	}
}

func (c *control) serve(ctx context.Context, p *portal) {
	var calls sync.WaitGroup
	defer calls.Wait()
	for c != nil {
		conn, err := c.listener.AcceptUnix()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			time.Sleep(100 * time.Millisecond)
			continue
		}
		calls.Go(func() { c.answer(ctx, conn, p) })
	}
}

// admit lets in root and the portal's own user.
func admit(namespace localpeer.Namespace, conn *net.UnixConn) error {
	peer, err := namespace.Identify(conn)
	switch {
	case err != nil:
		return err
	case peer.Uid == localpeer.Unknown:
		return errors.New("the portal's user namespace cannot tell this user from others; run the portal as another user than nobody, and ask as that one")
	case peer.Uid != 0 && int(peer.Uid) != os.Geteuid():
		return fmt.Errorf("the running portal answers only root and user %d", os.Geteuid())
	}
	return nil
}

func (c *control) answer(ctx context.Context, conn *net.UnixConn, p *portal) {
	defer func() { _ = conn.Close() }() // the caller notices
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	send := func(r reply) {
		if conn.SetWriteDeadline(time.Now().Add(requestTimeout)) != nil || json.NewEncoder(conn).Encode(r) != nil {
			hangUp()
		}
	}
	if err := admit(c.namespace, conn); err != nil {
		send(reply{Last: true, Error: err.Error()})
		return
	}
	var r request
	late := time.AfterFunc(requestTimeout, func() { _ = conn.Close() })
	if json.NewDecoder(io.LimitReader(conn, maxRequestBytes)).Decode(&r) != nil || !late.Stop() {
		return
	}
	go func() {
		_, _ = io.Copy(io.Discard, conn) // ends when the caller does
		hangUp()
	}()
	last, err := reply{Last: true}, errors.New("the running portal is of another version")
	if r.Version == controlVersion {
		last.Outcome, err = p.do(ctx, r.Request, func(done, total int64) { send(reply{Done: done, Total: total}) })
	}
	if err != nil {
		last.Error, last.Tampered = err.Error(), errors.Is(err, integrity.ErrTampered)
	}
	send(last)
}

func call(ctx context.Context, statePath string, what Request, progress check.Progress) (Outcome, error) {
	var conn net.Conn
	folder, err := os.OpenFile(statePath, os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err == nil {
		conn, err = net.Dial("unix", socketPath(folder))
		_ = folder.Close() // it was only read
	}
	if errors.Is(err, os.ErrPermission) {
		return Outcome{}, fmt.Errorf("cannot use the state folder %s: %w", statePath, os.ErrPermission)
	} else if err != nil {
		return Outcome{}, errNoPortal
	}
	defer func() { _ = conn.Close() }() // all is said by then
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	_ = json.NewEncoder(conn).Encode(request{controlVersion, what}) // a refusal may have closed it, and says why
	for in := json.NewDecoder(conn); err == nil; {
		var r reply
		switch err = in.Decode(&r); {
		case err != nil:
		case r.Error != "":
			return r.Outcome, remoteError{r}
		case r.Last:
			return r.Outcome, nil
		case progress != nil:
			progress(r.Done, r.Total)
		}
	}
	if ctx.Err() != nil {
		return Outcome{}, ctx.Err()
	}
	return Outcome{}, fmt.Errorf("the portal went away before it answered: %w", err)
}
