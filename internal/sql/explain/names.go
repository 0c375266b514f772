package explain

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

// A plan has the tables that hold the rows, which may be partitions of the named one.
const qualifiedSQL = `
WITH RECURSIVE line(oid) AS (SELECT $1::oid UNION SELECT inhparent FROM pg_inherits JOIN line ON inhrelid = line.oid)
SELECT coalesce(min(relnamespace::regnamespace::text) || '.', '') || $2::text FROM line JOIN pg_class USING (oid) WHERE relname = $2::text`

// qualifyNamesakes puts the schema before a name that several of a plan's tables have,
// or the leaks of one would be laid to another.
func qualifyNamesakes(ctx context.Context, conn *pgx.Conn, p *plan.Plan) error {
	holders := map[*string]uint32{}
	for i := range p.Reads {
		w := &p.Reads[i].Watch
		holders[&w.Table] = w.Tables[0]
		for j := range w.Joins {
			holders[&w.Joins[j].Table] = w.Joins[j].Sources[0].OID
		}
		if w.Referrer != nil {
			holders[&w.Referrer.Table] = w.Referrer.Sources[0].OID
		}
	}
	last, shared := map[string]uint32{}, map[string]bool{}
	for name, table := range holders {
		if other, seen := last[*name]; seen && other != table {
			shared[*name] = true
		}
		last[*name] = table
	}
	for name, table := range holders {
		if !shared[*name] {
			continue
		}
		if err := conn.QueryRow(ctx, qualifiedSQL, table, *name).Scan(name); err != nil {
			return err
		}
	}
	return nil
}
