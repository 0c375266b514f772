package explain

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"

	"github.com/cloakroom/cloakroom/internal/seal"
)

const (
	exchangeTimeout = 10 * time.Second
	listenInterval  = time.Second
	maxAskers       = 64
	maxRequest      = 1 << 10
	maxReply        = 256 << 20
)

var errNoHome = errors.New("no `cloakroom sql serve` or `home` runs on this host with this key and database")

// Socket joins explain to a home on the same host. Its name comes from the key, so
// it needs no flag and no writable folder. Both ways are sealed, and a reply is
// bound to its request.
type Socket struct {
	address           string
	requests, replies *seal.Envelopes
}

// NewSocket goes by the database's name too, since one key may serve several.
func NewSocket(key seal.Key, config *pgx.ConnConfig) Socket {
	database := cmp.Or(config.Database, config.User)
	name := fmt.Sprintf("cloakroom-sql-%016x", seal.NewHasher(key.Derive("sql explain address", 1)).Sum([]byte(database)))
	s := Socket{"@" + name, seal.NewEnvelopes(key.Derive("sql explain requests", 1)), seal.NewEnvelopes(key.Derive("sql explain replies", 1))}
	if runtime.GOOS != "linux" {
		s.address = filepath.Join(os.TempDir(), name)
	}
	return s
}

// Serve answers until ctx ends. The cache does not depend on it, so if the name is
// taken it only tries again.
func (s Socket) Serve(ctx context.Context, state func() State) {
	for warned := false; ; warned = true {
		if err := s.listen(ctx, state); ctx.Err() == nil && !warned {
			slog.Warn("`cloakroom sql explain` cannot reach this home for now", "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(listenInterval):
		}
	}
}

func (s Socket) listen(ctx context.Context, state func() State) error {
	if filepath.IsAbs(s.address) {
		_ = os.Remove(s.address) // that of a home that was killed, if any
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "unix", s.address)
	if err != nil {
		return err
	}
	hangUp := func() { _ = listener.Close() }
	defer hangUp()
	defer context.AfterFunc(ctx, hangUp)()
	// Any user of the host can connect, so one that says nothing must not hold up the next.
	var answering errgroup.Group
	answering.SetLimit(maxAskers)
	defer func() { _ = answering.Wait() }() // none fails
	for {
		conn, err := listener.Accept()
		if err != nil {
			return err
		}
		answering.Go(func() error { s.answer(ctx, conn, state); return nil })
	}
}

func (s Socket) answer(ctx context.Context, conn net.Conn, state func() State) {
	defer limit(ctx, conn)()
	request, _ := io.ReadAll(io.LimitReader(conn, maxRequest)) // a part of one does not open
	if _, ok := s.requests.Open(nil, request, nil); ok {
		text, _ := json.Marshal(state())                 // plain data cannot fail
		_, _ = conn.Write(s.replies.Seal(text, request)) // the other end reports a failure
	}
}

// limit closes conn when time is up, or when its result is called.
func limit(ctx context.Context, conn net.Conn) (hangUp func()) {
	ctx, cancel := context.WithTimeout(ctx, exchangeTimeout)
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	return cancel
}

func (s Socket) ask(ctx context.Context) (state State, err error) {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: s.address})
	if err != nil {
		return state, errNoHome
	}
	defer limit(ctx, conn)()
	request := s.requests.Seal(nil, nil)
	_, err = conn.Write(request)
	err = errors.Join(err, conn.CloseWrite())
	reply, readErr := io.ReadAll(io.LimitReader(conn, maxReply))
	if err = errors.Join(err, readErr); err != nil {
		return state, fmt.Errorf("home does not answer: %w", err)
	}
	text, ok := s.replies.Open(nil, reply, request)
	if !ok {
		return state, errors.New("home's answer is cut short, or is from another version")
	}
	return state, json.Unmarshal(text, &state)
}
