package bus

import (
	"context"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/cloakroom/cloakroom/internal/sql/clue"
)

// lookupTimeout outlasts an edge's wait for another client's fill.
const lookupTimeout = 400 * time.Millisecond

// Edge is an edge in another process.
type Edge struct{ *Conn }

// Lookup is Unsure if the edge does not answer in time, or makes no sense.
func (e Edge) Lookup(lookup clue.Lookup) clue.Answer {
	ctx, cancel := context.WithTimeout(context.Background(), lookupTimeout)
	defer cancel()
	reply, err := e.request(ctx, e.edge(lookupVerb), lookup.Encode())
	if err != nil {
		return clue.Answer{}
	}
	answer, _ := clue.DecodeAnswer(reply)
	return answer
}

// Fill does not wait.
func (e Edge) Fill(fill clue.Fill) { e.send(&nats.Msg{Subject: e.edge(fillVerb), Data: fill.Encode()}) }

// Await returns once the edge says that it has reached a position.
func (e Edge) Await(ctx context.Context, position clue.Position) error {
	_, err := e.request(ctx, e.edge(awaitVerb), position.Append(nil))
	return err
}

// Suspend returns once the edge says that it has stopped serving.
func (e Edge) Suspend(ctx context.Context) error {
	_, err := e.request(ctx, e.edge(suspendVerb), nil)
	return err
}
