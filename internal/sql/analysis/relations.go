package analysis

import (
	"context"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/cloakroom/cloakroom/internal/sql/install"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

const maxDescendants = 1024

type relation struct {
	name, kind string
	// tables hold the relation's rows. A view has none of its own.
	tables  []uint32
	sources []source
	columns map[int64]column
}

type column struct {
	Number    int64
	Name      string
	Type      uint32
	Generated bool
	// InKey is set for a column of the primary key, if the replica identity has it.
	InKey bool
	// References has the table and the column of each foreign key on it alone.
	References [][]int64
}

func (r *relation) key() (key []column) {
	for _, number := range slices.Sorted(maps.Keys(r.columns)) {
		if r.columns[number].InKey {
			key = append(key, r.columns[number])
		}
	}
	return key
}

func (r *relation) keyIsAmong(columns []plan.Column) bool {
	key := r.key()
	return len(key) > 0 && !slices.ContainsFunc(key, func(k column) bool {
		return !slices.ContainsFunc(columns, func(c plan.Column) bool { return c.Name == k.Name })
	})
}

func (r *relation) numberOf(name string) int64 {
	for number, c := range r.columns {
		if c.Name == name {
			return number
		}
	}
	return 0
}

const relationSQL = `
SELECT relname::text, relkind::text, relrowsecurity, ARRAY(
	SELECT left(ev_action::text, $2) FROM pg_rewrite WHERE ev_class = c.oid AND ev_type = '1' AND relkind = 'v'
	UNION ALL
	SELECT left(polqual::text, $2) FROM pg_policy WHERE polrelid = c.oid AND polqual IS NOT NULL AND relrowsecurity)
FROM pg_class c WHERE oid = $1`

// heapSQL is true if the row c of pg_class has PostgreSQL's own table access method.
// Another one need not write the WAL records that logical decoding reads.
const heapSQL = `c.relam IN (SELECT oid FROM pg_am WHERE amname = 'heap' AND oid < 16384)`

const familySQL = `
WITH RECURSIVE family(oid) AS (SELECT $1::oid UNION SELECT inhrelid FROM pg_inherits JOIN family ON inhparent = family.oid)
SELECT oid, relname::text, relkind::text, ` + install.PublishableSQL + `, ` + heapSQL + `
FROM family JOIN pg_class c USING (oid) ORDER BY oid LIMIT $2`

// A partitioned table has no identity of its own; its partitions share its key.
const columnsSQL = `
SELECT attnum, attname::text, atttypid, attgenerated <> '', relreplident IN ('d', 'f') AND EXISTS (
	SELECT FROM pg_index WHERE indrelid = attrelid AND indisprimary AND attnum = ANY ((indkey::int2[])[0:indnkeyatts - 1])),
	ARRAY(SELECT ARRAY[confrelid::int8, confkey[1]] FROM pg_constraint WHERE conrelid = attrelid AND contype = 'f' AND conkey = ARRAY[attnum])
FROM pg_attribute JOIN pg_class ON oid = attrelid WHERE attrelid = $1 AND attnum > 0 AND NOT attisdropped`

func (s *survey) relation(ctx context.Context, oid uint32) error {
	r := &relation{columns: map[int64]column{}}
	s.relations[oid] = r
	if oid < firstUserOID {
		s.refuse("it reads a system catalog")
		return nil
	}
	var (
		rowSecurity bool
		definitions []string
	)
	if err := s.conn.QueryRow(ctx, relationSQL, oid, maxTreeSize).Scan(&r.name, &r.kind, &rowSecurity, &definitions); err != nil {
		return err
	}
	if rowSecurity {
		s.refuse(r.name + " has row-level security")
	}
	for _, definition := range definitions {
		tree, err := parseTree(definition)
		if err != nil {
			return err
		}
		if err := s.tree(ctx, tree); err != nil {
			return err
		}
	}
	if r.kind == "v" {
		return nil
	}
	if err := s.family(ctx, oid, r); err != nil {
		return err
	}
	if err := s.sources(ctx, r); err != nil {
		return err
	}
	rows, _ := s.conn.Query(ctx, columnsSQL, oid)
	columns, err := pgx.CollectRows(rows, pgx.RowToStructByPos[column])
	for _, c := range columns {
		r.columns[c.Number] = c
	}
	return err
}

func (s *survey) family(ctx context.Context, root uint32, r *relation) error {
	var (
		oid               uint32
		name, kind        string
		publishable, heap bool
	)
	rows, _ := s.conn.Query(ctx, familySQL, root, maxDescendants+1)
	tag, err := pgx.ForEachRow(rows, []any{&oid, &name, &kind, &publishable, &heap}, func() error {
		switch {
		case publishable && !heap:
			s.refuse(name + " has a table access method whose changes may not be streamed")
		case publishable:
			r.tables = append(r.tables, oid)
		case kind == "f":
			s.distrust(name + " is a foreign table")
		case kind != "p":
			s.refuse(name + " is not a logged table with a primary key or REPLICA IDENTITY FULL")
		}
		return nil
	})
	if tag.RowsAffected() > maxDescendants {
		return refusal(r.name + " has too many partitions")
	}
	return err
}
