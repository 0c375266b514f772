package gateway

import (
	"slices"
	"strings"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/canon"
	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
	"github.com/cloakroom/cloakroom/internal/sql/statement"
	"github.com/cloakroom/cloakroom/internal/sql/wire"
)

// chance is a moment at which the gateway may answer for the server. Without a
// lease there is none.
type chance struct {
	standing
	lease *lookaside.Lease
}

// chanceFor probes the session if need be. Given no read, it does so only outside
// a transaction, where the probe's snapshot cannot get in the way of a SET.
func (s *session) chanceFor(read *lookaside.Read) (c chance, err error) {
	if read != nil && s.cache.Lease() == nil {
		if now, quiet := s.mirror.quiet(); quiet && !s.unsynced && now.mayWait() {
			s.cache.AwaitDrain()
		}
	}
	now, quiet := s.mirror.quiet()
	if !quiet || s.unsynced {
		return c, nil
	}
	if err := s.out.settle(); err != nil {
		return c, err
	}
	lease := s.cache.Lease()
	switch {
	case lease == nil:
		return c, nil
	case now.environment != nil && now.environment.epoch == lease.Position.Epoch:
		return chance{now, lease}, nil
	case read == nil && (!now.wantsProbe || now.status != statusIdle):
		return c, nil
	case read != nil:
		// If it will count as a write anyway, the probe would be wasted.
		if p := planIn(s.cache, lease, s.known, *read); p != nil && !p.ReadOnly && p.Refusal != "" {
			return c, nil
		}
	}
	if err := s.probe(lease, now.status); err != nil {
		return c, err
	}
	if now, quiet = s.mirror.quiet(); !quiet || now.environment == nil {
		return c, nil
	}
	return chance{now, lease}, nil
}

func (s *session) simpleQuery(query wire.Message) error {
	sql := string(query.Fields().Text())
	s.scratch.Parse(sql)
	next := step{message: wire.Query, effect: effect{kind: s.scratch.Kind}}
	if s.scratch.Kind == statement.Other {
		next.effect = anyEffect
	}
	if s.scratch.Begins && !s.unsynced {
		if _, quiet := s.mirror.quiet(); quiet {
			s.opening = beginSent
		}
	}
	if next.effect.kind != statement.Read {
		s.cache.Counters.Bypasses.Add(1)
		return s.send(query, next)
	}
	read := lookaside.Read{SQL: sql, Statement: &s.scratch}
	c, err := s.chanceFor(&read)
	if err != nil {
		return err
	}
	p := planIn(s.cache, c.lease, c.environment, read)
	s.parameters, s.identity = s.parameters[:0], append(s.identity[:0], query...)
	if response := s.lookup(c, p, read, nil); response != nil {
		s.debt = debt{staleStatement: true, stalePortal: c.status != statusIdle}
		s.mirror.answeredQuery()
		return s.out.answer(response, c.status)
	}
	next.effect = effectOfRead(read.Statement, c.environment, p)
	if p == nil && c.environment.plansApply(c.lease) {
		next.prepared = &prepared{sql: sql, statement: s.scratch.Clone()}
	}
	return s.send(query, next)
}

// lookup takes the request's messages in s.identity, and its bound values in
// s.parameters. If it returns nothing, the request must be sent next.
func (s *session) lookup(c chance, p *plan.Plan, read lookaside.Read, formats []uint32) []byte {
	bound := len(s.parameters)
	for _, literal := range read.Statement.Literals {
		s.parameters = append(s.parameters, canon.Value{Data: []byte(literal.Value)})
	}
	if p == nil || p.Refusal != "" || bound != read.Statement.Parameters || !s.allows(c.environment) || !timeless(p, s.parameters) {
		s.cache.Counters.Bypasses.Add(1)
		return nil
	}
	flight := nameFlight(c.environment.identity, s.identity)
	if c.mayWait() && s.flights.await(flight) {
		if lease := s.cache.Lease(); planIn(s.cache, lease, c.environment, read) == p {
			c.lease = lease
		}
	}
	response, fetch := s.results.Lookup(lookaside.Request{
		Lease: c.lease, Plan: p, Session: c.environment.identity, Statement: s.identity, Parameters: s.parameters, Formats: formats,
	})
	if response == nil {
		s.expect(c, fetch, flight)
	}
	return response
}

// expect readies the session for the reply to a read that the edge did not answer.
func (s *session) expect(c chance, fetch *lookaside.Fetch, flight flightName) {
	land, answered := func() {}, func() {}
	if fetch == nil {
		s.cache.Counters.Bypasses.Add(1)
	} else if fetch.Fills() {
		land = s.flights.begin(flight)
	}
	if c.mayWait() {
		answered = s.cache.AwaitTurn()
	}
	s.mirror.record(&recording{finish: func(response []byte) {
		if answered(); fetch != nil {
			fetch.Finish(response)
		}
		land()
	}}, false)
}

// mayWait is false if others may need a lock that a transaction holds, or if a wait
// may trip an idle timeout.
func (s standing) mayWait() bool {
	return s.status == statusIdle && s.environment != nil && s.environment.patience == 0
}

func (s *session) allows(env *environment) bool {
	return env.snapshotPerStatement && (env.patience == 0 || time.Since(s.lastSent) < env.patience)
}

func timeless(p *plan.Plan, parameters []canon.Value) bool {
	if len(p.Inputs) != len(parameters) {
		return false
	}
	for i, input := range p.Inputs {
		if input.Clock && canon.ReadsClock(parameters[i]) {
			return false
		}
	}
	return true
}

// literalsAreFixed reports whether the literals mean the same under all settings.
// Those of a prepared statement keep the meaning that they had when it was parsed.
func literalsAreFixed(p *plan.Plan, read *statement.Statement) bool {
	if len(p.Inputs) != read.Parameters+len(read.Literals) {
		return false
	}
	for i, literal := range read.Literals {
		if input := p.Inputs[read.Parameters+i]; input.Settings && !isPlainInterval(literal.Value) {
			if _, ok := input.Family.Ordinal(canon.Value{Data: []byte(literal.Value)}); !ok {
				return false
			}
		}
	}
	return true
}

// isPlainInterval matches the likes of "3 days", which no other type would take.
func isPlainInterval(text string) bool {
	count, unit, _ := strings.Cut(text, " ")
	return count != "" && strings.Trim(count, "0123456789") == "" &&
		slices.Contains([]string{"second", "minute", "hour", "day", "week", "month", "year"}, strings.TrimSuffix(unit, "s"))
}
