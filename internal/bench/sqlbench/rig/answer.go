package rig

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

// Answer is a query's result in a form to compare. The order of the rows does not count.
func Answer(ctx context.Context, conn *pgx.Conn, sql string, parameters []any) (string, error) {
	rows, _ := conn.Query(ctx, sql, parameters...)
	lines, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (string, error) {
		return fmt.Sprintf("%x", row.RawValues()), nil
	})
	slices.Sort(lines)
	return strings.Join(lines, "\n"), err
}
