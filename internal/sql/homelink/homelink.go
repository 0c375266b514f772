// Package homelink lets a gateway talk to home over a path that neither trusts.
// Requests and replies are sealed JSON. A reply is bound to the very bytes of its
// request, which never repeat, so an old reply cannot pass for a new one.
package homelink

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/cloakroom/cloakroom/internal/integrity"
	"github.com/cloakroom/cloakroom/internal/seal"
	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
	"github.com/cloakroom/cloakroom/internal/sql/usage"
)

const handlerTimeout = 10 * time.Second

// request asks for a barrier if all fields are nil.
type request struct {
	Template *plan.Template `json:",omitempty"`
	Charge   *plan.Charge   `json:",omitempty"`
	Report   *usage.Report  `json:",omitempty"`
}

type reply struct {
	Error   string       `json:",omitempty"`
	Barrier plan.Barrier `json:",omitzero"`
	Plan    *plan.Plan   `json:",omitempty"`
	Proved  bool
}

type envelopes struct{ requests, replies *seal.Envelopes }

func newEnvelopes(key seal.Key) envelopes {
	return envelopes{seal.NewEnvelopes(key.Derive("sql requests", 1)), seal.NewEnvelopes(key.Derive("sql replies", 1))}
}

// Handler answers sealed requests for home, and ignores anything else.
func Handler(ctx context.Context, key seal.Key, home lookaside.Home) func(sealed []byte) []byte {
	e := newEnvelopes(key)
	return func(sealed []byte) []byte {
		var (
			asked  request
			answer reply
			err    error
		)
		if text, ok := e.requests.Open(nil, sealed, nil); !ok || json.Unmarshal(text, &asked) != nil {
			return nil
		}
		ctx, cancel := context.WithTimeout(ctx, handlerTimeout)
		defer cancel()
		switch {
		case asked.Template != nil:
			answer.Plan, err = home.Plan(ctx, *asked.Template)
		case asked.Charge != nil:
			answer.Proved, err = home.Judge(ctx, *asked.Charge)
		case asked.Report != nil:
			if sink, ok := home.(usage.Sink); ok {
				err = sink.Report(ctx, *asked.Report)
			}
		default:
			answer.Barrier, err = home.Barrier(ctx)
		}
		if err != nil {
			answer = reply{Error: err.Error()}
		}
		text, _ := json.Marshal(answer) // plain data cannot fail
		return e.replies.Seal(text, sealed)
	}
}

// Client is a home in another process.
type Client struct {
	envelopes
	send func(context.Context, []byte) ([]byte, error)
}

// NewClient reaches a Handler through send.
func NewClient(key seal.Key, send func(context.Context, []byte) ([]byte, error)) *Client {
	return &Client{newEnvelopes(key), send}
}

func (c *Client) ask(ctx context.Context, asked request) (answer reply, err error) {
	text, _ := json.Marshal(asked) // plain data cannot fail
	sealed := c.requests.Seal(text, nil)
	returned, err := c.send(ctx, sealed)
	if err != nil {
		return answer, fmt.Errorf("home does not answer (is it up, with the same key?): %w", err)
	}
	text, ok := c.replies.Open(nil, returned, sealed)
	if !ok {
		return answer, fmt.Errorf("%w: a reply is not home's", integrity.ErrTampered)
	}
	if err = json.Unmarshal(text, &answer); err == nil && answer.Error != "" {
		err = errors.New(answer.Error)
	}
	return answer, err
}

// Barrier asks home for one.
func (c *Client) Barrier(ctx context.Context) (plan.Barrier, error) {
	answer, err := c.ask(ctx, request{})
	return answer.Barrier, err
}

// Plan asks home for its verdict on a template.
func (c *Client) Plan(ctx context.Context, template plan.Template) (*plan.Plan, error) {
	answer, err := c.ask(ctx, request{Template: &template})
	return answer.Plan, err
}

// Report gives home a gateway's figures.
func (c *Client) Report(ctx context.Context, report usage.Report) error {
	_, err := c.ask(ctx, request{Report: &report})
	return err
}

// Judge asks home whether a charge is proved.
func (c *Client) Judge(ctx context.Context, charge plan.Charge) (bool, error) {
	answer, err := c.ask(ctx, request{Charge: &charge})
	return answer.Proved, err
}
