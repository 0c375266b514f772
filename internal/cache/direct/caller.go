package direct

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"github.com/cloakroom/cloakroom/internal/cache/guard"
	"github.com/cloakroom/cloakroom/internal/cache/handover"
	"github.com/cloakroom/cloakroom/internal/cache/store"
)

// Caller is one attachment to a server.
type Caller struct {
	// Store may be used only between Guard.Enter and Guard.Leave.
	Store *store.Store
	Guard guard.Guard

	conn     *net.UnixConn
	closing  sync.Once
	closeErr error
}

// Attach connects to a server's local socket, and maps its store.
func Attach(socket string) (*Caller, error) {
	conn, err := net.DialTimeout("unix", socket, handshakeTimeout)
	if err != nil {
		return nil, fmt.Errorf("cannot attach: %w", err)
	}
	c := &Caller{Guard: guard.Get(), conn: conn.(*net.UnixConn)}
	if err := c.attach(); err != nil {
		return nil, errors.Join(fmt.Errorf("cannot attach to %s: %w", socket, err), c.Close())
	}
	// Calls learn of the server's end from trusted memory. This frees the mappings.
	go func() {
		_, _ = io.Copy(io.Discard, conn)
		_ = c.Close()
	}()
	return c, nil
}

func (c *Caller) attach() error {
	_ = c.conn.SetDeadline(time.Now().Add(handshakeTimeout))
	request, err := json.Marshal(hello{Layout: store.LayoutVersion, Guard: c.Guard.On(), Monotonic: store.Monotonic()})
	if err != nil {
		return err
	}
	if _, err := fmt.Fprintf(c.conn, "%s %s\n", Greeting, request); err != nil {
		return err
	}
	grant, err := c.receiveGrant()
	if err != nil {
		return err
	}
	if c.Store, err = store.Attach(grant, c.reportDamage); err != nil {
		return err
	}
	for _, mapping := range c.Store.Mappings() {
		if err := c.Guard.Protect(mapping); err != nil {
			return err
		}
	}
	return c.conn.SetDeadline(time.Time{})
}

func (c *Caller) receiveGrant() (store.Grant, error) {
	line, files, err := handover.Receive(c.conn, 2, maxLine)
	if err != nil {
		return store.Grant{}, err
	}
	var a answer
	switch {
	case !bytes.HasSuffix(line, []byte("\n")) || json.Unmarshal(line, &a) != nil:
		err = handover.ErrNonsense
	case a.Error != "":
		err = errors.New(a.Error)
	case a.Terms == nil || len(files) != 2:
		err = errors.New("the server's memory did not arrive; this process may be out of descriptors")
	default:
		return store.Grant{Terms: *a.Terms, Trusted: files[0], Arena: files[1]}, nil
	}
	for _, file := range files {
		_ = file.Close()
	}
	return store.Grant{}, err
}

// reportDamage lets the server log it, or exit. It is counted in any case, so a
// server that does not read holds nobody up for long.
func (c *Caller) reportDamage(damage error) {
	_ = c.conn.SetWriteDeadline(time.Now().Add(10 * time.Millisecond))
	_, _ = fmt.Fprintln(c.conn, damage)
}

// Close waits for this caller's calls to end, and detaches.
func (c *Caller) Close() error {
	c.closing.Do(func() {
		if c.Store != nil {
			c.Guard.Enter()
			c.closeErr = c.Store.Close()
			c.Guard.Leave()
		}
		c.closeErr = errors.Join(c.closeErr, c.conn.Close())
	})
	return c.closeErr
}
