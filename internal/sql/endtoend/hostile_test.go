package endtoend

import (
	"errors"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/integrity"
	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
)

// hoarder is an edge that keeps every result for ever, and serves what cheat picks.
type hoarder struct {
	lookaside.Edge
	mu    sync.Mutex
	fills []clue.Fill
	cheat func(key clue.Key, fills []clue.Fill) []byte
}

func (e *hoarder) Fill(fill clue.Fill) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(fill.Sealed) > 0 {
		e.fills = append(e.fills, fill)
	}
	e.Edge.Fill(fill)
}

func (e *hoarder) Lookup(lookup clue.Lookup) clue.Answer {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.cheat != nil {
		if sealed := e.cheat(lookup.Key, e.fills); sealed != nil {
			return clue.Answer{Outcome: clue.Hit, Sealed: sealed}
		}
	}
	return e.Edge.Lookup(lookup)
}

func (e *hoarder) start(cheat func(clue.Key, []clue.Fill) []byte) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.cheat = cheat
}

func oldest(key clue.Key, fills []clue.Fill) []byte {
	if i := slices.IndexFunc(fills, func(fill clue.Fill) bool { return fill.Key == key }); i >= 0 {
		return fills[i].Sealed
	}
	return nil
}

const firstName = "SELECT name FROM items WHERE id = 1"

func withHoarder(t *testing.T, options lookaside.Options) (*fixture, *hoarder, client) {
	f := newFixture(t, itemsSchema)
	e := &hoarder{Edge: f.edge}
	f = f.withGateway(f.home, e, options, nil)
	c := f.connect()
	f.warm(c, "SELECT name FROM items WHERE id = 2", "two")
	f.warm(c, firstName, "one")
	return f, e, c
}

func TestForgedAndSwappedResultsNeverReachAClient(t *testing.T) {
	for name, cheat := range map[string]func(clue.Key, []clue.Fill) []byte{
		"swapped": func(_ clue.Key, fills []clue.Fill) []byte { return fills[0].Sealed },
		"cut":     func(key clue.Key, fills []clue.Fill) []byte { return oldest(key, fills)[:5] },
		"forged": func(key clue.Key, fills []clue.Fill) []byte {
			sealed := slices.Clone(oldest(key, fills))
			sealed[len(sealed)-40] ^= 1
			return sealed
		},
	} {
		t.Run(name, func(t *testing.T) {
			f, e, c := withHoarder(t, lookaside.Options{MaxAge: time.Hour})
			e.start(cheat)
			eventually(t, "the edge is caught", func() bool {
				c.want(firstName, "one")
				return errors.Is(f.cache.Health(), integrity.ErrTampered)
			})
			e.start(nil)
			f.neverCached(c, firstName)
		})
	}
}

func TestMaxAgeBoundsAReplay(t *testing.T) {
	const maxAge = 2 * time.Second
	_, e, c := withHoarder(t, lookaside.Options{MaxAge: maxAge})
	e.start(oldest)
	c.do("UPDATE items SET name = 'new' WHERE id = 1")
	time.Sleep(maxAge)
	c.want(firstName, "new")
}

func TestAResultCannotOutliveItsEpoch(t *testing.T) {
	_, e, c := withHoarder(t, lookaside.Options{MaxAge: time.Hour})
	e.start(oldest)
	c.do("ALTER TABLE items ALTER name TYPE text USING 'new'")
	for range 10 {
		c.want(firstName, "new")
		time.Sleep(10 * time.Millisecond)
	}
}

func TestTheAuditExposesAnIgnoredInvalidation(t *testing.T) {
	f, e, c := withHoarder(t, lookaside.Options{MaxAge: time.Hour, AuditShare: 0.2})
	e.start(oldest)
	c.do("UPDATE items SET name = 'new' WHERE id = 1")
	eventually(t, "the edge is caught", func() bool {
		c.ask(firstName)
		return errors.Is(f.cache.Tampered(), integrity.ErrTampered)
	})
	f.neverCached(c, firstName)
	c.want(firstName, "new")
}

// A direct change to a catalog is one that home cannot see, so the edge is innocent.
func TestAnAuditDropsAResultForEveryGateway(t *testing.T) {
	f := newFixture(t, `CREATE TYPE mood AS ENUM ('old'); CREATE TABLE t (id int PRIMARY KEY, m mood); INSERT INTO t VALUES (1, 'old')`)
	auditing := f.withGateway(f.home, f.edge, lookaside.Options{MaxAge: time.Hour, AuditShare: 1}, nil)
	c, audited := f.connect(), auditing.connect()
	const read = "SELECT m FROM t"
	f.warm(c, read, "old")
	f.direct.do("UPDATE pg_enum SET enumlabel = 'new'")
	eventually(t, "a difference is counted", func() bool {
		audited.want(read, "new")
		return auditing.cache.Counters.AuditDifferences.Load() > 0
	})
	f.warm(c, read, "new")
	eventually(t, "home's verdict", func() bool { return auditing.cache.Counters.OpenCharges.Load() == 0 })
	must(t, auditing.cache.Tampered())
}
