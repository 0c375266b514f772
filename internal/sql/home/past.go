package home

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/cloakroom/cloakroom/internal/sql/install"
)

const (
	// lookupTime is how long a round goes on starting lookups, and how long one may
	// take. Writers wait for the round, and a lease must be renewed within a second.
	lookupTime = 150 * time.Millisecond
	// silenceTime gives up a connection that does not even report a timeout.
	silenceTime = 3 * lookupTime
	// reconnectInterval spaces the tries at a server that has no connection to spare.
	reconnectInterval = time.Second
)

const holdSQL = `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; ` + snapshotSQL + `; SAVEPOINT held`

var (
	errNoTime  = errors.New("the round has no time left for lookups")
	errTooMuch = errors.New("a lookup found too much")
)

// past holds a round's snapshot until the next round, whose commits are exactly
// those that it does not see. So it has every changed row as it was before, which
// the stream leaves out, and the rows that it was joined to.
type past struct {
	database *pgx.ConnConfig
	conn     *pgx.Conn
	tried    time.Time
	// epoch is nil unless a snapshot is held. It serves the watches up to newest:
	// the tables of later ones may have had writes that the stream never told of.
	epoch  *epoch
	newest uint64
	// busy has the time at which a table's lock was last refused.
	busy map[uint32]time.Time
}

// hold begins a snapshot. Without one, the next round only drops more.
func (p *past) hold(ctx context.Context, e *epoch) (s snapshot, ok bool) {
	ctx, cancel := context.WithTimeout(ctx, silenceTime)
	defer cancel()
	if !p.connect(ctx) {
		return s, false
	}
	newest := e.newestWatch()
	results, err := p.conn.PgConn().Exec(ctx, holdSQL).ReadAll()
	if err == nil {
		s, err = parseSnapshot(string(results[1].Rows[0][0]))
	}
	if err != nil {
		p.close()
		return s, false
	}
	p.epoch, p.newest = e, newest
	return s, true
}

func (p *past) connect(ctx context.Context) (ok bool) {
	if p.conn != nil && !p.conn.IsClosed() {
		return true
	}
	if time.Since(p.tried) < reconnectInterval {
		return false
	}
	p.tried, p.busy = time.Now(), map[uint32]time.Time{}
	config := install.OwnSession(p.database)
	for name, value := range map[string]string{
		"lock_timeout": "10ms", "statement_timeout": lookupTime.String(),
		// A home that is stuck must not hold back vacuum.
		"idle_in_transaction_session_timeout": senderTimeout,
		"enable_seqscan":                      "off", "max_parallel_workers_per_gather": "0",
		// The planner would evaluate parts of CHECK constraints and partition keys.
		"constraint_exclusion": "off",
		"row_security":         "off", "gin_fuzzy_search_limit": "0",
	} {
		config.RuntimeParams[name] = value
	}
	var err error
	p.conn, err = pgx.ConnectConfig(ctx, config)
	return err == nil
}

func (p *past) serves(e *epoch, w *watch) bool { return p.epoch == e && w.id <= p.newest }

// release lets go of the snapshot.
func (p *past) release(ctx context.Context) {
	if p.epoch != nil {
		p.epoch = nil
		p.run(ctx, "ROLLBACK")
	}
}

func (p *past) run(ctx context.Context, command string) {
	ctx, cancel := context.WithTimeout(ctx, silenceTime)
	defer cancel()
	if _, err := p.conn.Exec(ctx, command); err != nil {
		p.close()
	}
}

func (p *past) close() {
	p.epoch = nil
	if p.conn != nil {
		hangUp(p.conn)
	}
}
