// Package home is the trusted role beside the database. It analyses templates,
// follows logical replication, and publishes update clues.
//
// It works in rounds. A round takes a snapshot and the end of the WAL, waits for
// the stream to get there, and publishes the commits that the snapshot sees. So a
// clue never precedes its commit, and a round covers every commit that was visible
// when it began.
package home

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/cloakroom/cloakroom/internal/seal"
	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
	"github.com/cloakroom/cloakroom/internal/sql/policy"
	"github.com/cloakroom/cloakroom/internal/sql/usage"
)

const retryInterval = 250 * time.Millisecond

var (
	errNotFollowing = errors.New("home is not following the database")
	errOtherEpoch   = errors.New("the epoch has ended")
)

// Home is safe for concurrent use.
type Home struct {
	// Clues and Policy may be set before Run.
	Clues  plan.Strategy
	Policy *policy.Source

	database *pgx.ConnConfig
	key      seal.Key
	publish  func(clue.Batch)
	started  time.Time
	follower atomic.Pointer[follower]
	planner  planner
	ledger   usage.Ledger

	epochs, lookups, failedLookups atomic.Uint64
}

// New returns a home that hands each batch to publish, which may lose it.
func New(database *pgx.ConnConfig, key seal.Key, publish func(clue.Batch)) *Home {
	return &Home{
		database: database, key: key, publish: publish, started: time.Now(),
		planner: planner{database: database, turn: make(chan struct{}, 1)},
	}
}

// Run follows the database until ctx ends, and starts again after any failure.
func (h *Home) Run(ctx context.Context) {
	defer h.planner.close()
	var lastFailure string
	for {
		epochs := h.epochs.Load()
		err := h.follow(ctx)
		if ctx.Err() != nil {
			return
		}
		if err.Error() != lastFailure || h.epochs.Load() != epochs {
			lastFailure = err.Error()
			slog.Warn("home cannot follow the database; nothing is cached until it can", "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(retryInterval):
		}
	}
}

// Health is nil while home follows the database.
func (h *Home) Health() error {
	if h.follower.Load() == nil {
		return errNotFollowing
	}
	return nil
}

// Epochs counts the times that everything was voided.
func (h *Home) Epochs() uint64 { return h.epochs.Load() }

// Lookups counts the queries for database clues.
func (h *Home) Lookups() uint64 { return h.lookups.Load() }

// FailedLookups counts those that failed, were too large or found no time.
func (h *Home) FailedLookups() uint64 { return h.failedLookups.Load() }

// Barrier returns once every commit that is visible now has been published.
func (h *Home) Barrier(ctx context.Context) (plan.Barrier, error) {
	f := h.follower.Load()
	if f == nil {
		return plan.Barrier{}, errNotFollowing
	}
	r := f.joinNextRound()
	select {
	case <-r.done:
		return r.barrier, nil
	case <-f.stopped:
		return plan.Barrier{}, errNotFollowing
	case <-ctx.Done():
		return plan.Barrier{}, ctx.Err()
	}
}

// Plan analyses a template, and publishes its clues from then on.
func (h *Home) Plan(ctx context.Context, template plan.Template) (*plan.Plan, error) {
	// The epoch is fixed first: DDL that the analysis misses will end it.
	e, err := h.epoch(template.Epoch)
	if err != nil {
		return nil, err
	}
	p, err := h.planner.plan(ctx, template, e.policy)
	if err != nil {
		return nil, err
	}
	p = p.In(template.Version)
	p.Restrict(h.Clues)
	e.watch(template, p)
	return p, nil
}

// Judge reports whether a charge against an edge is proved.
func (h *Home) Judge(_ context.Context, charge plan.Charge) (bool, error) {
	e, err := h.epoch(charge.Least.Epoch)
	if err != nil {
		return false, err
	}
	return e.published(charge), nil
}

func (h *Home) epoch(id clue.Epoch) (*epoch, error) {
	f := h.follower.Load()
	if f == nil {
		return nil, errNotFollowing
	}
	if e := f.epoch.Load(); e.id == id {
		return e, nil
	}
	return nil, errOtherEpoch
}
