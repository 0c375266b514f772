package home

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/cloakroom/cloakroom/internal/sql/analysis"
	"github.com/cloakroom/cloakroom/internal/sql/install"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
	"github.com/cloakroom/cloakroom/internal/sql/policy"
)

const (
	// lockTimeout is also the longest that home's wait makes a writer queue.
	lockTimeout = "50ms"
	// lockInterval spaces the tries at a table that has open writers.
	lockInterval = time.Second
)

// planner analyses one template at a time, on a connection of its own, so that a
// round never waits for it.
type planner struct {
	database *pgx.ConnConfig
	turn     chan struct{}
	conn     *pgx.Conn
	busy     map[uint32]time.Time
}

func connectImpatient(ctx context.Context, database *pgx.ConnConfig) (*pgx.Conn, error) {
	config := install.OwnSession(database)
	config.RuntimeParams["lock_timeout"] = lockTimeout
	return pgx.ConnectConfig(ctx, config)
}

func (p *planner) plan(ctx context.Context, template plan.Template, allowed *policy.Policy) (result *plan.Plan, err error) {
	select {
	case p.turn <- struct{}{}:
		defer func() { <-p.turn }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if p.conn == nil || p.conn.IsClosed() {
		if p.conn, err = connectImpatient(ctx, p.database); err != nil {
			return nil, err
		}
		p.busy = map[uint32]time.Time{}
	}
	err = allowed.Apply(ctx, p.conn, func(rules *policy.Rules) (err error) {
		result, err = analysis.Analyze(ctx, p.conn, template, rules)
		return err
	})
	if err != nil {
		return nil, err
	}
	for _, read := range result.Reads {
		for _, table := range read.Watch.Tables {
			if err := p.publish(ctx, table); err != nil {
				return nil, err
			}
		}
	}
	return result, nil
}

// A row filter or a column list would hide changes. Version 14 has neither field.
const membershipSQL = `
SELECT $1::oid::regclass::text, count(*) > 0, count(coalesce(to_jsonb(r) ->> 'prqual', to_jsonb(r) ->> 'prattrs')) > 0
FROM pg_publication_rel r JOIN pg_publication p ON p.oid = prpubid WHERE pubname = 'cloakroom' AND prrelid = $1`

// publish adds a table to the publication, under a lock that no open writer
// shares: a write from before would reach neither a snapshot nor the stream.
func (p *planner) publish(ctx context.Context, table uint32) error {
	var (
		name             string
		member, filtered bool
	)
	switch err := p.conn.QueryRow(ctx, membershipSQL, table).Scan(&name, &member, &filtered); {
	case err != nil:
		return err
	case filtered:
		return fmt.Errorf("%s is published only in part", name)
	case member:
		return nil
	case time.Since(p.busy[table]) < lockInterval:
		return fmt.Errorf("%s has open writers", name)
	}
	p.busy[table] = time.Now()
	err := pgx.BeginFunc(ctx, p.conn, func(tx pgx.Tx) error {
		add := fmt.Sprintf(`SET LOCAL cloakroom.adding = on; SET LOCAL session_replication_role = replica;
			LOCK TABLE ONLY %[1]s IN SHARE ROW EXCLUSIVE MODE; ALTER PUBLICATION cloakroom ADD TABLE ONLY %[1]s`, name)
		if _, err := tx.Exec(ctx, add); err != nil {
			return err
		}
		// The table may have lost its key or its name before the lock was granted.
		var unchanged bool
		const unchangedSQL = `SELECT EXISTS (SELECT FROM pg_class c WHERE c.oid = $1 AND c.oid = to_regclass($2) AND ` + install.PublishableSQL + `)`
		if err := tx.QueryRow(ctx, unchangedSQL, table, name).Scan(&unchanged); err != nil || unchanged {
			return err
		}
		return errors.New("the table changed meanwhile")
	})
	if err == nil {
		delete(p.busy, table)
	}
	return err
}

func (p *planner) close() {
	p.turn <- struct{}{}
	defer func() { <-p.turn }()
	if p.conn != nil {
		hangUp(p.conn)
	}
}

func hangUp(conn interface{ Close(context.Context) error }) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = conn.Close(ctx) // the socket is closed either way
}
