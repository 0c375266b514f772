// Package capacity finds how many users an application can serve from the far end of a
// slow link to its database, with no cache and with each strategy of clues.
//
//	application ── gateway ──────────┐      ┌── PostgreSQL
//	                  │              ├ link ┤       │
//	        edge ── NATS ────────────┘      └───── home
//
// Each configuration has its own copy of the database, its own link and its own
// processes. They take turns at trials, side by side as far as the CPUs allow. Every
// result says how busy the machine was.
package capacity

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/bench/sqlbench/rig"
	"github.com/cloakroom/cloakroom/internal/bench/sqlbench/webapp"
	"github.com/cloakroom/cloakroom/internal/progress"
)

// These are the paper's.
const (
	latency       = 100 * time.Millisecond
	bitsPerSecond = 2e6
	meanThink     = 7 * time.Second
	deadline      = 2 * time.Second
	promptShare   = 0.9
	runLength     = 10 * time.Minute
)

// fullPool is for scale 1.
const fullPool = 200

// configuration has no cache if clues is empty.
type configuration struct{ name, clues string }

// The first is the reference, and the last the one with targets.
var configurations = []configuration{
	{"no cache", ""},
	{"no clues", "none"},
	{"parameter and result clues", "parameter"},
	{"database clues", "database"},
	{"Opportunistic", "opportunistic"},
}

// Options say what to measure.
type Options struct {
	// Program is the cloakroom binary.
	Program string
	// Suite names the results.
	Suite       string
	Application func(scale float64) *webapp.Application
	// Scale applies to the tables and the warm-up.
	Scale float64
	// Trials is how many the search makes, unless it needs more to bracket the answer closely.
	// Window is the timed part of each.
	Trials int
	Window time.Duration
	// Judged holds the results to their targets.
	Judged   bool
	Progress io.Writer
}

// pool shrinks only for runs that are too small to mean anything.
func (o Options) pool() int { return min(max(int(5*fullPool*o.Scale), 4), fullPool) }

// Run measures one application. A stale answer is an error.
func Run(ctx context.Context, o Options) (_ []report.Result, err error) {
	bar := progress.Start(o.Progress, o.Suite, len(configurations)*(2+o.Trials))
	defer bar.Close()
	// The disk is not what is measured, and all configurations would share it.
	r, err := rig.Start(ctx, o.Program, fmt.Sprint("max_connections=", len(configurations)*(o.pool()+20)),
		"shared_buffers=1GB", "max_wal_size=4GB", "fsync=off", "full_page_writes=off", "jit=off", "max_parallel_workers_per_gather=0")
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, r.Stop()) }()
	if err := load(ctx, r, o.Application(o.Scale).Schema); err != nil {
		return nil, fmt.Errorf("cannot load the tables: %w", err)
	}
	sites := make([]*site, len(configurations))
	for i, c := range configurations {
		sites[i] = newSite(c, r, o.Application(o.Scale))
		defer func() { err = errors.Join(err, sites[i].stop()) }()
	}
	turns := newTurns()
	// The other phases take all the CPU that there is, so no trial runs meanwhile.
	for _, phase := range []func(context.Context, *site) error{
		func(ctx context.Context, s *site) error { defer bar.Advance(1); return s.start(ctx, o.pool()) },
		func(ctx context.Context, s *site) error { defer bar.Advance(1); return s.warmUp(ctx, o.Scale) },
		func(ctx context.Context, s *site) error { return s.findCapacity(ctx, o, turns, bar) },
		func(ctx context.Context, s *site) error { return s.checkAnswers(ctx) },
	} {
		if err := sideBySide(ctx, sites, phase); err != nil {
			return nil, err
		}
	}
	exact, err := sites[len(sites)-1].exactTemplates(ctx, o.Suite)
	if err != nil {
		return results(sites, o), err
	}
	return append(results(sites, o), exact), nil
}

// load fills one database, and copies it for the other configurations.
func load(ctx context.Context, r *rig.Rig, schema string) error {
	first := configurations[0].database()
	if err := r.Exec(ctx, "postgres", "CREATE DATABASE "+first); err != nil {
		return err
	}
	if err := r.Exec(ctx, first, schema, "VACUUM (FREEZE, ANALYZE)"); err != nil {
		return err
	}
	for _, c := range configurations[1:] {
		if err := r.Exec(ctx, "postgres", "CREATE DATABASE "+c.database()+" TEMPLATE "+first); err != nil {
			return err
		}
		if err := r.Setup(ctx, c.database()); err != nil {
			return err
		}
	}
	return r.Exec(ctx, "postgres", "CHECKPOINT")
}

func (c configuration) database() string { return "site_" + c.clues }

// sideBySide returns the first error, which ends the phase for all.
func sideBySide(ctx context.Context, sites []*site, phase func(context.Context, *site) error) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var running sync.WaitGroup
	for _, s := range sites {
		running.Go(func() {
			if err := phase(ctx, s); err != nil {
				fail(fmt.Errorf("%s: %w", s.name, err))
			}
		})
	}
	running.Wait()
	return context.Cause(ctx)
}
