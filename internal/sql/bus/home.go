package bus

import (
	"context"
	"fmt"
	"math/rand/v2"
	"regexp"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/cloakroom/cloakroom/internal/sql/clue"
)

var validInstance = regexp.MustCompile(`^[0-9a-f]{24}$`)

// newInstance names one run of a role. The names sort by age, as far as clocks agree.
func newInstance() string { return fmt.Sprintf("%016x%08x", time.Now().UnixNano(), rand.Uint32()) }

// Home is home's end of the bus. Two feeds would void each other's results, so it
// stands by until it has heard no other home of its application for a lease.
type Home struct {
	conn     *Conn
	instance string

	mu     sync.Mutex
	roster roster
	// listening is when the present silence of other homes began.
	listening time.Time
	// spoke is when it last published. It is zero after it has given way.
	spoke   time.Time
	gaveWay bool
}

// NewHome publishes and answers nothing before Serve is called.
func NewHome(c *Conn) *Home { return &Home{conn: c, instance: newInstance(), roster: roster{}} }

// Serve answers sealed requests. If handle returns nil, no reply is sent.
func (h *Home) Serve(handle func(request []byte) []byte) error {
	c, handlers := h.conn, make(workers, maxWaiting)
	if err := c.subscribe(c.feed(), h.overhear); err != nil {
		return err
	}
	if err := c.subscribe(c.claim("*"), h.takeClaim); err != nil {
		return err
	}
	h.mu.Lock()
	h.listening = time.Now()
	h.mu.Unlock()
	return c.subscribe(c.home(), func(request *nats.Msg) {
		if !c.mayReply(request) || !h.speaks() {
			return
		}
		handlers.try(func() {
			if reply := handle(request.Data); reply != nil {
				c.send(&nats.Msg{Subject: request.Reply, Data: reply})
			}
		})
	})
}

func (h *Home) speaks() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return !h.spoke.IsZero()
}

// Standby reports whether another home has the application.
func (h *Home) Standby() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.gaveWay
}

// Publish puts a batch on the feed. If it is lost, the edges see the gap.
func (h *Home) Publish(batch clue.Batch) {
	if header := h.header(h.conn.Health() == nil); header != nil {
		h.conn.send(&nats.Msg{Subject: h.conn.feed(), Header: header, Data: batch.Encode()})
	}
}

// header is nil if nothing is to be published.
func (h *Home) header(connected bool) nats.Header {
	h.mu.Lock()
	defer h.mu.Unlock()
	now := time.Now()
	if h.listening.IsZero() {
		return nil
	}
	if !connected {
		h.listening = now
		return nil
	}
	if h.spoke.IsZero() && now.Sub(h.listening) < clue.Lease {
		return nil
	}
	if h.gaveWay {
		h.conn.log.Info("the other home has gone silent; this one takes over")
	}
	h.spoke, h.gaveWay = now, false
	return nats.Header{homeHeader: {h.instance}, edgeHeader: h.roster.announce(now)}
}

// overhear gives way to another home, unless both are speaking and this is the older.
// One that names no instance never gives way, and counts as the oldest.
func (h *Home) overhear(batch *nats.Msg) {
	other := batch.Header.Get(homeHeader)
	h.mu.Lock()
	defer h.mu.Unlock()
	if other == h.instance || other > h.instance && time.Since(h.spoke) < clue.Lease {
		return
	}
	if !h.gaveWay {
		h.conn.log.Warn("another home serves this application, so this one stands by; if it has another database, give it another --app")
	}
	h.listening, h.spoke, h.gaveWay = time.Now(), time.Time{}, true
}

func (h *Home) takeClaim(claim *nats.Msg) {
	if name := lastToken(claim.Subject); validName.MatchString(name) && validInstance.Match(claim.Data) {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.roster.claim(name, string(claim.Data), time.Now())
	}
}

// AskHome sends a sealed request, and returns whatever comes back.
func (c *Conn) AskHome(ctx context.Context, request []byte) ([]byte, error) {
	return c.request(ctx, c.home(), request)
}
