package policy

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"
)

// member is a table that a policy names, or one of its descendants.
type member struct {
	// Schema, Name and Kind are those of the named table.
	Schema, Name, Kind string
	OID                uint32
	// Root is the named table, which is Depth steps above.
	Root    uint32
	Depth   int
	Columns []string
	Types   []uint32
}

// A column of a domain has the type beneath it.
const membersSQL = `
WITH RECURSIVE family AS (
	SELECT nspname, relname, relkind, c.oid, c.oid root, 0 depth
	FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
	WHERE relname = ANY ($1) AND relkind IN ('r', 'p', 'v', 'm', 'f') AND relpersistence <> 't'
		AND nspname NOT IN ('pg_catalog', 'information_schema')
	UNION
	SELECT nspname, relname, relkind, inhrelid, root, depth + 1 FROM family JOIN pg_inherits ON inhparent = oid
)
SELECT nspname::text, relname::text, relkind::text, f.oid, root, depth, array_agg(attname::text ORDER BY attnum),
	array_agg(coalesce(nullif(typbasetype, 0), atttypid) ORDER BY attnum)
FROM family f JOIN pg_attribute ON attrelid = f.oid AND attnum > 0 AND NOT attisdropped JOIN pg_type t ON t.oid = atttypid
GROUP BY 1, 2, 3, 4, 5, 6 ORDER BY 4, 5, 6`

func (p *Policy) members(ctx context.Context, conn *pgx.Conn) ([]member, error) {
	var names []string
	for _, l := range p.lines {
		if l.table != "" {
			names = append(names, l.table)
		}
	}
	if len(names) == 0 {
		return nil, nil
	}
	slices.Sort(names)
	rows, _ := conn.Query(ctx, membersSQL, slices.Compact(names)) // the rows carry the error
	return pgx.CollectRows(rows, pgx.RowToStructByPos[member])
}
