// Package lookaside is a gateway's side of the cache: its lease, its plans, and
// the sealing and checking of results. It knows nothing of client connections.
package lookaside

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cloakroom/cloakroom/internal/integrity"
	"github.com/cloakroom/cloakroom/internal/seal"
	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
	"github.com/cloakroom/cloakroom/internal/sql/usage"
)

// Home is trusted. Its answers must arrive authenticated and fresh.
type Home interface {
	Barrier(context.Context) (plan.Barrier, error)
	Plan(context.Context, plan.Template) (*plan.Plan, error)
	Judge(context.Context, plan.Charge) (bool, error)
}

// Edge is not trusted. A Lookup that fails is Unsure, and a Fill may be lost.
type Edge interface {
	Lookup(clue.Lookup) clue.Answer
	Fill(clue.Fill)
	Await(context.Context, clue.Position) error
	Suspend(context.Context) error
}

// Options bound what a hostile edge can do.
type Options struct {
	MaxAge time.Duration
	// AuditShare is the share of hits that are compared with the database.
	AuditShare float64
}

// Counters are what a gateway reports.
type Counters struct {
	// These count statements.
	Hits, Misses, Bypasses, Audits, AuditDifferences atomic.Uint64
	// OpenCharges are the differences that home has yet to judge, and AbandonedCharges
	// those that it never will.
	OpenCharges      atomic.Int64
	AbandonedCharges atomic.Uint64

	IntegrityFailures, Unconfirmed, FailedPlans, LostSessions atomic.Uint64
}

// Cache is safe for concurrent use.
type Cache struct {
	Counters Counters

	key     seal.Key
	results *seal.Envelopes
	home    Home
	edge    Edge
	options Options
	usage   usage.Table

	throttle throttle

	renewal sync.Mutex
	lease   atomic.Pointer[Lease]
	// failing is set while the last attempt at a lease has failed.
	failing  atomic.Bool
	distrust atomic.Pointer[error]

	questions questions
	charges   chan plan.Charge
}

// New returns a cache that serves nothing until Run has obtained a lease.
func New(key seal.Key, home Home, edge Edge, options Options) *Cache {
	return &Cache{
		key: key, results: seal.NewEnvelopes(key.Derive("sql results", 0)),
		home: home, edge: edge, options: options, charges: make(chan plan.Charge, maxCharges),
	}
}

// Tampered is not nil once the edge has been caught.
func (c *Cache) Tampered() error {
	if err := c.distrust.Load(); err != nil {
		return *err
	}
	return nil
}

// Health is nil while results can be served.
func (c *Cache) Health() error {
	if err := c.Tampered(); err != nil || c.Lease() != nil {
		return err
	}
	return errors.New("home or the edge does not answer; queries go to the database")
}

func (c *Cache) convict(offence string) {
	c.Counters.IntegrityFailures.Add(1)
	err := fmt.Errorf("%w: the edge %s", integrity.ErrTampered, offence)
	if c.distrust.CompareAndSwap(nil, &err) {
		slog.Error("this gateway will not use the edge again until it is restarted", "error", err)
	}
}
