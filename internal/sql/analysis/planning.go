package analysis

import (
	"context"
	"maps"
	"slices"

	"github.com/cloakroom/cloakroom/internal/sql/nodetree"
)

// plannedSQL gives the expressions of which the planner may evaluate parts for a query of
// the relations in $1: those of their descendants too, and the keys that partition them.
const plannedSQL = `
WITH RECURSIVE below(oid) AS (SELECT unnest($1::oid[]) UNION SELECT inhrelid FROM pg_inherits JOIN below ON inhparent = below.oid),
above(oid) AS (SELECT oid FROM below UNION SELECT inhparent FROM pg_inherits JOIN above ON inhrelid = above.oid)
SELECT left('(' || array_to_string(ARRAY(
	SELECT concat_ws(' ', indexprs, indpred) FROM pg_index JOIN below ON indrelid = below.oid UNION
	SELECT stxexprs::text FROM pg_statistic_ext JOIN below ON stxrelid = below.oid UNION
	SELECT conbin::text FROM pg_constraint JOIN below ON conrelid = below.oid UNION
	SELECT partexprs::text FROM pg_partitioned_table JOIN above ON partrelid = above.oid), ' ') || ')', $2)`

// planningRunsCode reports whether the server may run a user's function to plan the query,
// though the query names none. With CREATE INDEX ON t (id) WHERE f(), planning any read of t
// calls f, which can change the reader's settings. The rows do not depend on f, so they can
// still be cached, but the gateway must probe the session again after each miss.
func (s *survey) planningRunsCode(ctx context.Context) (bool, error) {
	var expressions string
	if err := s.conn.QueryRow(ctx, plannedSQL, slices.Collect(maps.Keys(s.relations)), maxTreeSize).Scan(&expressions); err != nil {
		return false, err
	}
	tree, err := nodetree.Parse(expressions)
	if err != nil {
		return true, nil // they are too large or nested too deeply to tell
	}
	if len(tree.Items) == 0 {
		return false, nil
	}
	planned := newSurvey(s.conn, nil)
	tree.Walk(planned.node)
	if _, err := planned.judgeTypes(ctx, nil); err != nil {
		return false, err
	}
	err = planned.judgeFunctions(ctx)
	return planned.writes, err
}
