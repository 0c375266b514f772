package bus

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/edge"
)

var errSharedName = errors.New("another has this one's; unless it is a spare or has just stopped, give each its own --edge")

// Tenant is one application's part of an edge. Tenants share no memory, lock, queue
// or connection, and a request that waits keeps nothing of its message.
type Tenant struct {
	conn            *Conn
	edge            *edge.Edge
	instance        string
	standing        atomic.Pointer[standing]
	lookups, awaits workers
	// answering lets one result at a time be on its way into the connection.
	answering sync.Mutex
}

// ServeEdge gives an edge the feed and the gateways' requests, until c is closed.
func (c *Conn) ServeEdge(e *edge.Edge) (*Tenant, error) {
	t := &Tenant{conn: c, edge: e, instance: newInstance(), lookups: make(workers, maxWaiting), awaits: make(workers, maxWaiting)}
	t.standing.Store(&standing{})
	if err := c.subscribe(c.feed(), t.follow); err != nil {
		return nil, err
	}
	if err := c.subscribe(c.edge("*"), t.handle); err != nil {
		return nil, err
	}
	go t.claimName()
	return t, nil
}

// Standby reports whether home has given this edge's name to another.
func (t *Tenant) Standby() bool { return *t.standing.Load() == standing{shared: true} }

func (t *Tenant) claimName() {
	for {
		t.conn.send(&nats.Msg{Subject: t.conn.claim(t.conn.edgeName), Data: []byte(t.instance)})
		select {
		case <-t.conn.closed:
			return
		case <-time.After(claimInterval):
		}
	}
}

func (t *Tenant) follow(message *nats.Msg) {
	batch, err := clue.DecodeBatch(message.Data)
	if err != nil {
		return
	}
	now := standingIn(message.Header, t.conn.edgeName, t.instance)
	if before := t.standing.Swap(&now); now.shared && !before.shared {
		t.conn.troubles.report("only one edge serves under a name", errSharedName)
	}
	if now.named {
		t.edge.Apply(batch)
	}
}

func (t *Tenant) handle(message *nats.Msg) {
	verb, replyTo := lastToken(message.Subject), message.Reply
	if verb == fillVerb {
		if fill, err := clue.DecodeFill(message.Data); err == nil {
			t.edge.Fill(fill)
		}
		return
	}
	if !t.conn.mayReply(message) {
		return
	}
	switch verb {
	case lookupVerb:
		if lookup, err := clue.DecodeLookup(message.Data); err == nil {
			t.lookUp(lookup, replyTo)
		}
	case awaitVerb:
		if position, _, err := clue.CutPosition(message.Data); err == nil {
			t.awaits.try(func() { t.await(position, replyTo) })
		}
	case suspendVerb:
		// Of two with one name, neither can vouch that the other has stopped.
		if t.edge.Suspend(context.Background()) == nil && !t.standing.Load().shared {
			t.conn.send(&nats.Msg{Subject: replyTo})
		}
	}
}

// lookUp answers at once, unless a fill is expected and there is room to wait for it.
func (t *Tenant) lookUp(lookup clue.Lookup, replyTo string) {
	t.answering.Lock()
	defer t.answering.Unlock()
	answer, wait := t.edge.Find(lookup)
	if answer.Outcome == clue.Unsure && t.standing.Load().shared {
		return // the gateway takes the first answer, and the other edge may have a better one
	}
	if wait == nil || !t.lookups.try(func() { wait(); t.lookUpAgain(lookup, replyTo) }) {
		t.conn.send(&nats.Msg{Subject: replyTo, Data: answer.Encode()})
	}
}

func (t *Tenant) lookUpAgain(lookup clue.Lookup, replyTo string) {
	t.answering.Lock()
	defer t.answering.Unlock()
	answer, _ := t.edge.Find(lookup)
	t.conn.send(&nats.Msg{Subject: replyTo, Data: answer.Encode()})
}

func (t *Tenant) await(position clue.Position, replyTo string) {
	ctx, cancel := context.WithTimeout(context.Background(), clue.Lease)
	defer cancel()
	if t.edge.Await(ctx, position) == nil {
		t.conn.send(&nats.Msg{Subject: replyTo})
	}
}
