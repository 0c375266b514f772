package home

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/install"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

const (
	// idleInterval drains the stream when no gateway asks for a barrier.
	idleInterval = 500 * time.Millisecond
	// roundTimeout gives up on a backlog. A new slot starts past it.
	roundTimeout = 10 * time.Second
)

// follower lasts as long as one replication slot.
type follower struct {
	home     *Home
	conn     *pgx.Conn
	stream   *stream
	database string
	epoch    atomic.Pointer[epoch]
	// fingerprint is that of the last round.
	fingerprint      string
	retentionChecked time.Time
	// before has the last round's snapshot, and spare takes this round's.
	before, spare *past

	mu      sync.Mutex
	next    *round
	wanted  chan struct{}
	stopped chan struct{}
}

type round struct {
	done    chan struct{}
	barrier plan.Barrier
}

// follow returns only with an error.
func (h *Home) follow(ctx context.Context) (err error) {
	f := &follower{home: h, wanted: make(chan struct{}, 1), stopped: make(chan struct{}), next: &round{done: make(chan struct{})}}
	defer close(f.stopped)
	if f.conn, err = connectForRounds(ctx, h.database); err != nil {
		return err
	}
	defer hangUp(f.conn)
	if err := install.Verify(ctx, f.conn); err != nil {
		return err
	}
	if err := f.conn.QueryRow(ctx, "SELECT "+plan.DatabaseSQL).Scan(&f.database); err != nil {
		return err
	}
	if f.stream, err = openStream(ctx, h.database); err != nil {
		return err
	}
	defer f.stream.close()
	f.before, f.spare = &past{database: h.database}, &past{database: h.database}
	defer f.before.close()
	defer f.spare.close()
	if err := f.runRound(ctx); err != nil {
		return err
	}
	h.follower.Store(f)
	defer h.follower.Store(nil)
	slog.Info("home follows the database")

	idle := time.NewTimer(idleInterval)
	defer idle.Stop()
	for err == nil {
		select {
		case <-f.wanted:
		case <-idle.C:
		case <-ctx.Done():
		}
		err = f.runRound(ctx)
		idle.Reset(idleInterval)
	}
	return err
}

// connectForRounds is the one connection with named statements, which spare each round
// their planning. It only ever reads the catalogs, so no user's code can run in it.
func connectForRounds(ctx context.Context, database *pgx.ConnConfig) (*pgx.Conn, error) {
	config := install.OwnSession(database)
	config.RuntimeParams["lock_timeout"] = lockTimeout
	config.RuntimeParams["plan_cache_mode"] = "force_generic_plan"
	config.DefaultQueryExecMode = pgx.QueryExecModeCacheStatement
	return pgx.ConnectConfig(ctx, config)
}

// joinNextRound returns a round that has not begun.
func (f *follower) joinNextRound() *round {
	f.mu.Lock()
	defer f.mu.Unlock()
	select {
	case f.wanted <- struct{}{}:
	default:
	}
	return f.next
}

func (f *follower) beginRound() *round {
	f.mu.Lock()
	defer f.mu.Unlock()
	select {
	case <-f.wanted:
	default:
	}
	r := f.next
	f.next = &round{done: make(chan struct{})}
	return r
}

func (f *follower) runRound(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, roundTimeout)
	defer cancel()
	r := f.beginRound()
	clock := time.Since(f.home.started)
	view, err := f.observe(ctx)
	if err != nil {
		return err
	}
	commits, err := f.stream.takeVisible(ctx, view)
	if err != nil {
		return fmt.Errorf("reading the replication stream: %w", err)
	}
	var tags []clue.Tag
	current := f.home.Policy.Current()
	if view.fingerprint != f.fingerprint || current != f.epoch.Load().policy || slices.ContainsFunc(commits, func(c *commit) bool { return c.ddl }) {
		f.fingerprint = view.fingerprint
		f.epoch.Store(newEpoch(f.home.key, current))
		f.home.epochs.Add(1)
	} else {
		tags = f.updateClues(ctx, commits, f.before)
	}
	// Even an empty batch goes out, so that an edge notices one that it lost.
	for more := true; more; more = len(tags) > 0 {
		size := min(len(tags), clue.MaxBatchTags)
		batch := f.epoch.Load().nextBatch(slices.Clone(tags[:size]))
		f.home.publish(batch)
		tags, r.barrier = tags[size:], plan.Barrier{Position: batch.Position, Clock: clock, Database: f.database}
	}
	close(r.done)
	f.before.release(ctx)
	f.before, f.spare = f.spare, f.before
	return f.checkRetention(ctx)
}

// observe keeps the round's snapshot if the next round may want to look into it.
func (f *follower) observe(ctx context.Context) (view, error) {
	var (
		kept snapshot
		held bool
	)
	if e := f.epoch.Load(); e != nil && e.looksUp.Load() {
		kept, held = f.spare.hold(ctx, e)
	}
	v, err := observe(ctx, f.conn)
	if held {
		v.snapshot = kept
	}
	return v, err
}
