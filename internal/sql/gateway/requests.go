package gateway

import (
	"errors"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/wire"
)

func (s *session) readClient() error {
	for {
		if !s.requests.Ready() {
			if err := s.upstream.Flush(); err != nil {
				return err
			}
		}
		if err := s.request(); err != nil {
			return err
		}
	}
}

func (s *session) request() error {
	first, err := s.requests.Peek(0)
	if err == nil && s.opening != notOpening {
		err = s.followOpening(first)
	} else {
		s.opening = notOpening
	}
	switch {
	case errors.Is(err, wire.ErrBeyondWindow):
	case err != nil:
		return err
	case first.Type() == wire.Query && first.WellFormed():
		return s.simpleQuery(s.requests.Take(len(first)))
	case !s.unsynced && (first.Type() == wire.Parse || first.Type() == wire.Bind):
		if handled, err := s.extendedQuery(first); handled || err != nil {
			return err
		}
	}
	message, err := s.requests.Next()
	if err != nil {
		return err
	}
	if message.Type() == wire.Execute || message.Type() == wire.Query {
		s.cache.Counters.Bypasses.Add(1)
	}
	if err := s.send(message, s.stepOf(message)); err != nil {
		return err
	}
	return s.requests.Rest(s.write)
}

// stepOf is stepFor, for a message that a client has sent.
func (s *session) stepOf(message wire.Message) step {
	next := stepFor(message)
	if !message.WellFormed() || next.statement == probeName || next.portal == probeName {
		return step{message: unfollowable}
	}
	if next.message == wire.Parse {
		_, next.prepared = s.prepare(message)
	}
	return next
}

// send passes a client's message on.
func (s *session) send(message wire.Message, next step) error {
	if next.message == 0 {
		return s.write(message)
	}
	if err := s.sendHidden(s.debt.due(message, next)); err != nil {
		return err
	}
	switch next.message {
	case wire.Sync, wire.Query, wire.FunctionCall:
		s.unsynced, s.lastSent = false, time.Now()
	case wire.CopyData, wire.CopyDone:
	default:
		s.unsynced = true
	}
	if err := s.mirror.push(next); err != nil {
		return err
	}
	return s.write(message)
}

// sendHidden sends messages of the gateway's own.
func (s *session) sendHidden(messages []byte) error {
	for message := range wire.Split(messages) {
		next := stepFor(message)
		next.hidden = true
		if err := s.mirror.push(next); err != nil {
			return err
		}
	}
	return s.write(messages)
}

func (s *session) write(data []byte) error {
	_, err := s.upstream.Write(data)
	return err
}
