package ideal

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/cloakroom/cloakroom/internal/bench/sqlbench/rig"
)

const (
	writePercent = 10
	planTimeout  = 30 * time.Second

	// countSQL counts the reads of the examples' tables by some users.
	// Home makes its lookups as pg_read_all_data.
	countSQL = `SELECT coalesce(sum(calls), 0)::float8 FROM pg_stat_statements
		WHERE userid = ANY($1::text[]::regrole[]) AND query ~* '^\W*(select|with)\M.*\m(comments|items|users)\M'`
)

var errStale = errors.New("the cache gave an answer that the database does not")

type counts struct {
	reads, writes, audits     float64
	databaseReads, idealReads float64
	lookups                   float64
}

// trial is an example under way.
type trial struct {
	example
	counts
	random *rand.Rand
	serve  *rig.Role
	client *pgx.Conn
	oracle oracle
}

func (e example) run(ctx context.Context, r *rig.Rig, database string, statements int) (_ counts, err error) {
	if err := r.Exec(ctx, "postgres", "CREATE DATABASE "+database); err != nil {
		return counts{}, err
	}
	if err := errors.Join(r.Exec(ctx, database, "CREATE EXTENSION pg_stat_statements; SELECT setseed(0)", e.schema, "ANALYZE"), r.Setup(ctx, database)); err != nil {
		return counts{}, err
	}
	t := trial{example: e, random: rand.New(rand.NewPCG(1, 1)), oracle: oracle{held: map[string]map[string]heldResult{}}}
	if t.serve, err = r.StartRole(ctx, "serve", r.Trusted(rig.URL(homeUser, r.Address, database))...); err != nil {
		return counts{}, err
	}
	defer func() { err = errors.Join(err, t.serve.Stop()) }()
	if t.client, err = r.Connect(ctx, rig.URL(clientUser, t.serve.Address, database)); err != nil {
		return counts{}, err
	}
	defer func() { _ = t.client.Close(ctx) }()
	if t.oracle.database, err = r.Connect(ctx, rig.URL(rig.Superuser, r.Address, database)); err != nil {
		return counts{}, err
	}
	defer func() { _ = t.oracle.database.Close(ctx) }()
	if err := t.awaitPlans(ctx); err != nil {
		return counts{}, err
	}
	if err := t.play(ctx, statements/2); err != nil {
		return counts{}, err
	}
	if err := t.count(ctx, statements); err != nil {
		return counts{}, err
	}
	return t.counts, t.check()
}

// check finds a miscount, which would pass for a good ratio. No cache beats the ideal.
func (c counts) check() error {
	if c.idealReads == 0 || c.databaseReads < c.idealReads {
		return fmt.Errorf("PostgreSQL counted %.0f reads and the ideal cache %.0f, which cannot be", c.databaseReads, c.idealReads)
	}
	return nil
}

// awaitPlans repeats a read of each template until it is a hit.
func (t *trial) awaitPlans(ctx context.Context) error {
	deadline := time.Now().Add(planTimeout)
	for _, draw := range t.example.reads {
		read := draw(t.random)
		before, err := t.serve.Metrics(ctx)
		for now := before; err == nil && now["hits_total"] == before["hits_total"]; now, err = t.serve.Metrics(ctx) {
			if time.Now().After(deadline) {
				return fmt.Errorf("%q is not cached after %v", read.sql, planTimeout)
			}
			if err := t.read(ctx, read); err != nil {
				return err
			}
			time.Sleep(10 * time.Millisecond)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (t *trial) count(ctx context.Context, statements int) error {
	t.counts, t.oracle.misses = counts{}, 0
	before, err := t.serve.Metrics(ctx)
	if err != nil {
		return err
	}
	if _, err := t.oracle.database.Exec(ctx, "SELECT pg_stat_statements_reset()"); err != nil {
		return err
	}
	if err := t.play(ctx, statements); err != nil {
		return err
	}
	after, err := t.serve.Metrics(ctx)
	t.audits, t.idealReads = after.Since(before)["audits_total"], float64(t.oracle.misses)
	return errors.Join(err,
		t.oracle.database.QueryRow(ctx, countSQL, []string{clientUser}).Scan(&t.databaseReads),
		t.oracle.database.QueryRow(ctx, countSQL, []string{homeUser, "pg_read_all_data"}).Scan(&t.lookups))
}

func (t *trial) play(ctx context.Context, statements int) (err error) {
	for i := 0; i < statements && err == nil; i++ {
		if t.random.IntN(100) < writePercent {
			err = t.write(ctx)
		} else {
			err = t.read(ctx, t.example.reads[t.random.IntN(len(t.example.reads))](t.random))
		}
	}
	return err
}

func (t *trial) read(ctx context.Context, read statement) error {
	t.counts.reads++
	got, err := answer(ctx, t.client, read)
	if err != nil {
		return err
	}
	truth, err := t.oracle.read(ctx, read)
	if err == nil && got != truth {
		return fmt.Errorf("%w: %s", errStale, read.sql)
	}
	return err
}

func (t *trial) write(ctx context.Context) error {
	t.writes++
	write, scopes := t.example.write(t.random)
	if _, err := t.client.Exec(ctx, write.sql, write.parameters...); err != nil {
		return err
	}
	return t.oracle.dropChanged(ctx, scopes)
}
