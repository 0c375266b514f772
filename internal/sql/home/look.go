package home

// A lookup reads a table that someone else owns, with more rights than the owner has.
// The owner may change the table at any moment, so each lookup takes four steps:
//
//  1. Lock the table against any change to its definition.
//  2. Inspect that definition, on a connection that sees the present.
//  3. Run the query, which is tied to that table whatever its name means by then.
//  4. Roll back, which frees the lock and leaves nothing in the session.

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/cloakroom/cloakroom/internal/sql/analysis"
	"github.com/cloakroom/cloakroom/internal/sql/canon"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

const (
	maxLookupBytes = 16 << 20
	// busyInterval spaces the tries at a table that is being vacuumed, say. Each one
	// delays a round by lock_timeout, and puts an error into the server's log.
	busyInterval = 250 * time.Millisecond
)

// sameTableSQL is a condition that is always true, but that only parses if t is the
// table whose RowsType is given for $2: array_eq takes no casts. Nothing else can tie a
// name to a table, since renaming a schema takes no lock.
const sameTableSQL = `(true OR array_eq(ARRAY[t.*], $2))`

var (
	errBusy    = errors.New("the table was locked a moment ago")
	errUnsafe  = errors.New("reading the table may run a user's code")
	errChanged = errors.New("the table has changed since the snapshot")
)

// lookup is a query of one table, whose rows are arrays of text.
type lookup struct {
	source plan.Source
	// probes and columns are all that it names of the table.
	probes  []probe
	columns []string
	// sql has keys as $1, and must include sameTableSQL.
	sql  string
	keys []string
}

// look answers a lookup from the snapshot.
func (p *past) look(ctx context.Context, inspector *analysis.Inspector, l lookup) ([][]*string, error) {
	if time.Since(p.busy[l.source.OID]) < busyInterval {
		return nil, errBusy
	}
	defer p.run(ctx, "ROLLBACK TO held")
	version, err := p.lock(ctx, l.source)
	if err != nil {
		p.busy[l.source.OID] = time.Now()
		return nil, err
	}
	delete(p.busy, l.source.OID)
	table, err := l.inspect(ctx, inspector, version)
	if err != nil {
		return nil, err
	}
	return p.query(ctx, l, table)
}

// lock returns the table's version in the snapshot. The lock lets readers and writers by.
func (p *past) lock(ctx context.Context, source plan.Source) (version string, err error) {
	ctx, cancel := context.WithTimeout(ctx, silenceTime)
	defer cancel()
	const lockSQL = `LOCK TABLE ONLY %s IN SHARE UPDATE EXCLUSIVE MODE; SET LOCAL ROLE pg_read_all_data;
		SELECT (SELECT ` + analysis.VersionSQL + ` FROM pg_class c WHERE c.oid = '%d')`
	results, err := p.conn.PgConn().Exec(ctx, fmt.Sprintf(lockSQL, source.Name, source.OID)).ReadAll()
	if err != nil {
		return "", err
	}
	return string(results[2].Rows[0][0]), nil
}

// inspect fails unless the table is safe to read, and still has the snapshot's version.
// Then its name has not changed either, so the lock is on the right table. And there
// has been no TRUNCATE or rewrite, after which the snapshot would find it empty.
func (l lookup) inspect(ctx context.Context, inspector *analysis.Inspector, version string) (analysis.Definition, error) {
	tables, err := inspector.Queryable(ctx, []uint32{l.source.OID})
	table, safe := tables[l.source.OID]
	// Comparing a column of another type could call a user's cast. A name that is not a
	// column's would be taken for a function's.
	retyped := slices.ContainsFunc(l.probes, func(p probe) bool { return canon.FamilyOf(table.ColumnTypes[p.column.Name]) != p.column.Family })
	missing := slices.ContainsFunc(l.columns, func(name string) bool { return table.ColumnTypes[name] == 0 })
	switch {
	case err != nil:
		return table, err
	case !safe:
		return table, errUnsafe
	case table.Name != l.source.Name || table.Version != version || retyped || missing:
		return table, errChanged
	}
	return table, nil
}

func (p *past) query(ctx context.Context, l lookup, table analysis.Definition) (found [][]*string, err error) {
	ctx, cancel := context.WithTimeout(ctx, silenceTime)
	defer cancel()
	keys, err := p.conn.TypeMap().Encode(pgtype.TextArrayOID, pgx.BinaryFormatCode, l.keys, nil)
	if err != nil {
		return nil, err
	}
	var (
		binary = []int16{pgx.BinaryFormatCode}
		row    []*string
		size   int
	)
	result := p.conn.PgConn().ExecParams(ctx, l.sql, [][]byte{keys, nil}, []uint32{pgtype.TextArrayOID, table.RowsType}, binary, binary)
	rows := pgx.RowsFromResultReader(p.conn.TypeMap(), result)
	_, err = pgx.ForEachRow(rows, []any{&row}, func() error {
		size += len(rows.RawValues()[0])
		if size > maxLookupBytes {
			return errTooMuch
		}
		found, row = append(found, row), nil
		return nil
	})
	return found, err
}
