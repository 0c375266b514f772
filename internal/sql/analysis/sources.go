package analysis

import (
	"context"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/cloakroom/cloakroom/internal/sql/canon"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

// source is a table that home may query.
type source struct {
	plan.Source
	// indexed has the columns that lead an index.
	indexed []string
}

// An index has a collation of its own, but home's lookups use the column's.
const sourcesSQL = `
SELECT c.oid, coalesce(key.names, '{}'), coalesce(key.types, '{}'), ARRAY(
	SELECT attname::text FROM pg_index JOIN pg_attribute ON attrelid = indrelid AND attnum = indkey[0]
		JOIN pg_class i ON i.oid = indexrelid JOIN pg_am ON pg_am.oid = i.relam
	WHERE indrelid = c.oid AND indisvalid AND indpred IS NULL AND amname IN ('btree', 'hash') AND indcollation[0] = attcollation)
FROM pg_class c, LATERAL (
	SELECT array_agg(attname::text ORDER BY attnum) names, array_agg(atttypid ORDER BY attnum) types
	FROM pg_index JOIN pg_attribute ON attrelid = indrelid AND attnum = ANY ((indkey::int2[])[0:indnkeyatts - 1])
	WHERE indrelid = c.oid AND indisprimary AND relreplident = 'd') key
WHERE c.oid = ANY ($1) ORDER BY 1`

func (s *survey) sources(ctx context.Context, r *relation) error {
	definitions, err := s.inspector.Queryable(ctx, r.tables)
	if err != nil {
		return err
	}
	var (
		next  source
		names []string
		types []uint32
	)
	rows, _ := s.conn.Query(ctx, sourcesSQL, slices.Collect(maps.Keys(definitions)))
	_, err = pgx.ForEachRow(rows, []any{&next.OID, &names, &types, &next.indexed}, func() error {
		next.Name = definitions[next.OID].Name
		for i, name := range names {
			next.Key = append(next.Key, plan.Column{Name: name, Family: canon.FamilyOf(types[i])})
		}
		if slices.ContainsFunc(next.Key, func(c plan.Column) bool { return c.Family == canon.None }) {
			next.Key = nil
		}
		r.sources, next = append(r.sources, next), source{}
		return nil
	})
	return err
}

func (r *relation) planSources() (all []plan.Source) {
	for _, s := range r.sources {
		all = append(all, s.Source)
	}
	return all
}
