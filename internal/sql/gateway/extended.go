package gateway

import (
	"encoding/binary"
	"errors"

	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/wire"
)

// batch is the one run of extended-protocol messages that can be a hit: a single
// statement, run to its end through the unnamed portal.
//
//	[Parse] [Describe statement] Bind [Describe portal] Execute Sync
type batch struct {
	name     string
	prepared *prepared
	// parses is set if the batch begins with Parse.
	parses bool
	size   int
}

// extendedQuery handles a batch that begins with first, if it is of that form.
func (s *session) extendedQuery(first wire.Message) (handled bool, err error) {
	if _, quiet := s.mirror.quiet(); !quiet {
		return false, nil
	}
	b := batch{parses: first.Type() == wire.Parse}
	if b.parses {
		b.name, b.prepared = s.prepare(first)
	} else {
		fields := first.Fields()
		fields.Text()
		b.name = fields.Name()
		b.prepared = s.mirror.statement(b.name)
	}
	if !b.prepared.isRead() {
		if b.prepared != nil && b.prepared.statement.Begins {
			s.opening = beginUnderWay
		}
		_, err := s.chanceFor(nil)
		return false, err
	}
	// The client may be slow to send the rest, so the lease is taken afterwards.
	if b.size, err = s.measure(b); err != nil {
		return false, err
	}
	read := b.prepared.read()
	c, err := s.chanceFor(&read)
	// A named Parse must reach the server, and a probe may have found the statement gone.
	if err != nil || c.lease == nil || b.size == 0 || b.parses && b.name != "" || !b.parses && s.mirror.statement(b.name) != b.prepared {
		return false, err
	}
	messages := s.requests.Take(b.size)
	usable := b.parses || b.prepared.checked == c.environment
	if !usable {
		s.expect(c, nil, flightName{})
	} else if response := s.lookupBatch(c, read, messages); response != nil {
		s.owe(b, messages, c.status)
		return true, s.out.answer(response, c.status)
	}
	for message := range wire.Split(messages) {
		if message.Type() == wire.Sync && !usable {
			if err := s.check(b); err != nil {
				return true, err
			}
		}
		if err := s.send(message, s.stepOf(message)); err != nil {
			return true, err
		}
	}
	return true, nil
}

// measure returns zero unless the messages ahead are a batch. Waiting for them is
// safe: the server owes the client nothing before a Flush or a Sync.
func (s *session) measure(b batch) (size int, err error) {
	const order = "PsBpES" // s and p are the two kinds of Describe
	for place := 0; ; {
		message, err := s.requests.Peek(size)
		if errors.Is(err, wire.ErrBeyondWindow) {
			return 0, nil
		} else if err != nil {
			return 0, err
		}
		role := b.roleOf(message)
		for order[place] != role {
			if order[place] >= 'A' && order[place] <= 'Z' && order[place] != wire.Parse {
				return 0, nil
			}
			place++
		}
		if size, place = size+len(message), place+1; role == wire.Sync {
			return size, nil
		}
	}
}

func (b batch) roleOf(message wire.Message) byte {
	if !message.WellFormed() {
		return 0
	}
	fields := message.Fields()
	switch body := string(message.Body()); message.Type() {
	case wire.Parse:
		return wire.Parse
	case wire.Bind:
		if portal, statement := fields.Name(), fields.Name(); portal == "" && statement == b.name {
			return wire.Bind
		}
	case wire.Describe:
		switch body {
		case "P\x00":
			return 'p'
		case "S" + b.name + "\x00":
			return 's'
		}
	case wire.Execute:
		if body == "\x00\x00\x00\x00\x00" {
			return wire.Execute
		}
	case wire.Sync:
		return wire.Sync
	}
	return 0
}

// lookupBatch names the batch by its statement's text, so that sessions share hits.
func (s *session) lookupBatch(c chance, read lookaside.Read, messages []byte) []byte {
	p := planIn(s.cache, c.lease, c.environment, read)
	if p != nil && !literalsAreFixed(p, read.Statement) {
		p = nil
	}
	id := binary.AppendUvarint(append(append(append(s.identity[:0], 0), read.SQL...), 0), uint64(len(read.Types)))
	for _, oid := range read.Types {
		id = binary.BigEndian.AppendUint32(id, oid)
	}
	var formats []uint32
	for message := range wire.Split(messages) {
		switch id = append(id, message.Type()); message.Type() {
		case wire.Describe:
			id = append(id, message.Body()[0])
		case wire.Bind:
			fields := message.Fields()
			fields.Text()
			fields.Text()
			id = append(binary.AppendUvarint(id, uint64(len(fields.Rest()))), fields.Rest()...)
			s.parameters = fields.Values(s.parameters[:0], fields.List(2))
			formats = fields.List(2)
		}
	}
	s.identity = id
	return s.lookup(c, p, read, formats)
}

// check adds a Describe to a batch, which tells the parameters' types if the
// statement has just run without error.
func (s *session) check(b batch) error {
	if err := s.mirror.push(step{message: wire.Describe, target: wire.Statement, hidden: true, statement: b.name, prepared: b.prepared}); err != nil {
		return err
	}
	return s.write(wire.Append(nil, wire.Describe, "S", b.name, "\x00"))
}

// owe notes what a batch that was a hit did not do at the server.
func (s *session) owe(b batch, messages []byte, status byte) {
	s.mirror.answeredBatch(b)
	s.debt.stalePortal, s.debt.portal = status != statusIdle, s.debt.portal[:0]
	for message := range wire.Split(messages) {
		switch message.Type() {
		case wire.Parse:
			s.debt.staleStatement, s.debt.parse = true, append(s.debt.parse[:0], message...)
		case wire.Bind, wire.Execute:
			if status != statusIdle {
				s.debt.portal = append(s.debt.portal, message...)
			}
		}
	}
}
