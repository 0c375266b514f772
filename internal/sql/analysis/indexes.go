package analysis

import (
	"context"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"
)

// familiesSQL lists the operator families of the row x of pg_index.
const familiesSQL = `SELECT opcfamily FROM pg_opclass WHERE oid = ANY (x.indclass::oid[])`

// indexesSQL lists the indexes that the planner might use for the operators in $2, each
// with its code. A built-in operator always counts, because the planner derives
// conditions that the query does not have, such as a range from LIKE. One index stands
// for all of its kind, as there may be a thousand partitions.
const indexesSQL = `
SELECT x.relname::text, ARRAY(
	SELECT DISTINCT ` + implementationSQL + ` FROM pg_proc p WHERE p.oid = ANY (
		ARRAY(SELECT amproc::oid FROM pg_amproc WHERE amprocfamily IN (` + familiesSQL + `)) || am.amhandler::oid))
FROM (
	SELECT DISTINCT ON (indclass) relname, relam, indclass FROM pg_index JOIN pg_class ON oid = indexrelid
	WHERE indrelid = ANY ($1) ORDER BY indclass, relname) x
JOIN pg_am am ON am.oid = x.relam
WHERE EXISTS (
	SELECT FROM pg_amop JOIN pg_operator o ON o.oid = amopopr
	WHERE amopfamily IN (` + familiesSQL + `) AND (o.oid < 16384 OR ARRAY[o.oid, oprcom, oprnegate] && $2))`

// judgeIndexes refuses a query whose rows an unfamiliar index may pick. An approximate
// one returns what its settings let it find, however pure the query's functions are.
func (s *survey) judgeIndexes(ctx context.Context) error {
	var (
		tables []uint32
		name   string
		code   []implementation
	)
	for _, r := range s.relations {
		tables = append(tables, r.tables...)
	}
	rows, _ := s.conn.Query(ctx, indexesSQL, tables, slices.Collect(maps.Keys(s.operators)))
	_, err := pgx.ForEachRow(rows, []any{&name, &code}, func() error {
		if slices.ContainsFunc(code, func(i implementation) bool { return !i.indexesExactly() }) {
			s.refuse("it may use the index " + name + ", whose answers are not known to be exact")
		}
		return nil
	})
	return err
}
