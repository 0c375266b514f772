package ideal

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/cloakroom/cloakroom/internal/bench/sqlbench/rig"
)

// oracle is the ideal cache. It asks the database which results a write has changed.
type oracle struct {
	database *pgx.Conn
	// held has results by scope, then by name.
	held   map[string]map[string]heldResult
	misses int
}

type heldResult struct {
	read   statement
	answer string
}

// read returns the true answer, and counts a miss unless that is held.
func (o *oracle) read(ctx context.Context, read statement) (string, error) {
	truth, err := answer(ctx, o.database, read)
	if err != nil {
		return "", err
	}
	switch held, found := o.held[read.scope][read.name()]; {
	case !found:
		o.misses++
		if o.held[read.scope] == nil {
			o.held[read.scope] = map[string]heldResult{}
		}
		o.held[read.scope][read.name()] = heldResult{read, truth}
	case held.answer != truth:
		return "", fmt.Errorf("the ideal cache overlooked a change to %q", read.sql)
	}
	return truth, nil
}

// dropChanged follows a write. Were a scope left out, read would notice.
func (o *oracle) dropChanged(ctx context.Context, scopes statement) error {
	rows, _ := o.database.Query(ctx, scopes.sql, scopes.parameters...)
	names, err := pgx.CollectRows(rows, pgx.RowTo[string])
	if err != nil {
		return err
	}
	for _, scope := range names {
		for name, held := range o.held[scope] {
			truth, err := answer(ctx, o.database, held.read)
			if err != nil {
				return err
			}
			if truth != held.answer {
				delete(o.held[scope], name)
			}
		}
	}
	return nil
}

func answer(ctx context.Context, conn *pgx.Conn, read statement) (string, error) {
	return rig.Answer(ctx, conn, read.sql, read.parameters)
}
