package bus

import (
	"context"

	"github.com/nats-io/nats.go"
)

// ServeHome answers sealed requests. If handle returns nil, no reply is sent.
func (c *Conn) ServeHome(handle func(request []byte) []byte) error {
	handlers := make(responder, maxHandlers)
	_, err := c.nats.Subscribe(homeSubject, func(message *nats.Msg) {
		handlers.respond(message, func() []byte { return handle(message.Data) })
	})
	return err
}

// AskHome sends a sealed request, and returns whatever comes back.
func (c *Conn) AskHome(ctx context.Context, request []byte) ([]byte, error) {
	reply, err := c.nats.RequestWithContext(ctx, homeSubject, request)
	if err != nil {
		return nil, err
	}
	return reply.Data, nil
}
