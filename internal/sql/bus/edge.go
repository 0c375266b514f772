package bus

import (
	"context"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/edge"
)

// lookupTimeout outlasts an edge's wait for another client's fill.
const lookupTimeout = 400 * time.Millisecond

// Publish puts a batch on the feed. If it is lost, the edge sees the gap.
func (c *Conn) Publish(batch clue.Batch) { _ = c.nats.Publish(feedSubject, batch.Encode()) }

// ServeEdge gives an edge the feed and the gateways' requests.
func (c *Conn) ServeEdge(e *edge.Edge) error {
	_, err := c.nats.Subscribe(feedSubject, func(message *nats.Msg) {
		if batch, err := clue.DecodeBatch(message.Data); err == nil {
			e.Apply(batch)
		}
	})
	if err != nil {
		return err
	}
	handlers := make(responder, maxHandlers)
	_, err = c.nats.Subscribe(edgeSubject+"*", func(message *nats.Msg) {
		if message.Subject != fillSubject {
			handlers.respond(message, func() []byte { return answer(e, message) })
		} else if fill, err := clue.DecodeFill(message.Data); err == nil {
			e.Fill(fill)
		}
	})
	return err
}

func answer(e *edge.Edge, request *nats.Msg) []byte {
	if request.Subject == lookupSubject {
		lookup, err := clue.DecodeLookup(request.Data)
		if err != nil {
			return nil
		}
		return e.Lookup(lookup).Encode()
	}
	ctx, cancel := context.WithTimeout(context.Background(), clue.Lease)
	defer cancel()
	if request.Subject == suspendSubject && e.Suspend(ctx) == nil {
		return []byte{}
	}
	if position, _, err := clue.CutPosition(request.Data); request.Subject == awaitSubject && err == nil && e.Await(ctx, position) == nil {
		return []byte{}
	}
	return nil
}

// Edge is an edge in another process.
type Edge struct{ *Conn }

// Lookup is Unsure if the edge does not answer in time, or makes no sense.
func (e Edge) Lookup(lookup clue.Lookup) clue.Answer {
	reply, err := e.nats.Request(lookupSubject, lookup.Encode(), lookupTimeout)
	if err != nil {
		return clue.Answer{}
	}
	answer, _ := clue.DecodeAnswer(reply.Data)
	return answer
}

// Fill does not wait.
func (e Edge) Fill(fill clue.Fill) { _ = e.nats.Publish(fillSubject, fill.Encode()) }

// Await returns once the edge says that it has reached a position.
func (e Edge) Await(ctx context.Context, position clue.Position) error {
	_, err := e.nats.RequestWithContext(ctx, awaitSubject, position.Append(nil))
	return err
}

// Suspend returns once the edge says that it has stopped serving.
func (e Edge) Suspend(ctx context.Context) error {
	_, err := e.nats.RequestWithContext(ctx, suspendSubject, nil)
	return err
}
