package home

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/cloakroom/cloakroom/internal/sql/install"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

const (
	// lookupTime is how long a round goes on starting lookups, and how long one may
	// take. Writers wait for the round, and a lease must be renewed within a second.
	lookupTime = 150 * time.Millisecond
	// silenceTime gives up a connection that does not even report a timeout.
	silenceTime = 3 * lookupTime
	// reconnectInterval spaces the tries at a server that has no connection to spare.
	reconnectInterval = time.Second
	maxLookupBytes    = 16 << 20
)

// lookupFunctionSQL runs lookups without home's privileges, since the owner of a
// table can have the planner run code. It then checks, under the lookup's lock, for
// the DDL that an old snapshot does not hide: a rewrite or TRUNCATE makes the table
// look empty, and a name may have passed to another table or column.
const lookupFunctionSQL = `
SET session_replication_role = replica;
CREATE FUNCTION pg_temp.cloakroom_look(relation oid, name text, lookup text, keys text[]) RETURNS SETOF text[]
LANGUAGE plpgsql STABLE SECURITY DEFINER AS $$
BEGIN
	RETURN QUERY EXECUTE lookup USING keys;
	IF to_regclass(name) IS DISTINCT FROM relation
		OR NOT EXISTS (SELECT FROM pg_class WHERE oid = relation AND relfilenode = pg_relation_filenode(relation))
		OR EXISTS (SELECT FROM pg_attribute WHERE attrelid = relation AND attnum > 0 AND NOT attisdropped
			AND (pg_identify_object_as_address('pg_class'::regclass, relation, attnum)).object_names[3] <> attname)
	THEN
		RAISE 'the table has changed since the snapshot';
	END IF;
END $$;
ALTER FUNCTION pg_temp.cloakroom_look OWNER TO pg_read_all_data;
RESET session_replication_role`

const holdSQL = `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; ` + snapshotSQL + `; SAVEPOINT held`

var (
	errNoTime  = errors.New("the round has no time left for lookups")
	errTooMuch = errors.New("a lookup found too much")
)

// past holds a round's snapshot until the next round, whose commits are exactly
// those that it does not see. So it has every changed row as it was before, which
// the stream leaves out, and the rows that it was joined to.
type past struct {
	database *pgx.ConnConfig
	conn     *pgx.Conn
	tried    time.Time
	// epoch is nil unless a snapshot is held. It serves the watches up to newest:
	// the tables of later ones may have had writes that the stream never told of.
	epoch  *epoch
	newest uint64
}

// hold begins a snapshot. Without one, the next round only drops more.
func (p *past) hold(ctx context.Context, e *epoch) (s snapshot, ok bool) {
	ctx, cancel := context.WithTimeout(ctx, silenceTime)
	defer cancel()
	if !p.connect(ctx) {
		return s, false
	}
	newest := e.newestWatch()
	results, err := p.conn.PgConn().Exec(ctx, holdSQL).ReadAll()
	if err == nil {
		s, err = parseSnapshot(string(results[1].Rows[0][0]))
	}
	if err != nil {
		p.close()
		return s, false
	}
	p.epoch, p.newest = e, newest
	return s, true
}

func (p *past) connect(ctx context.Context) (ok bool) {
	if p.conn != nil && !p.conn.IsClosed() {
		return true
	}
	if time.Since(p.tried) < reconnectInterval {
		return false
	}
	p.tried = time.Now()
	config := install.OwnSession(p.database)
	for name, value := range map[string]string{
		"lock_timeout": "10ms", "statement_timeout": lookupTime.String(),
		// A home that is stuck must not hold back vacuum.
		"idle_in_transaction_session_timeout": senderTimeout,
		"enable_seqscan":                      "off", "max_parallel_workers_per_gather": "0",
		"constraint_exclusion": "off", "row_security": "off",
	} {
		config.RuntimeParams[name] = value
	}
	var err error
	if p.conn, err = pgx.ConnectConfig(ctx, config); err != nil {
		return false
	}
	if _, err = p.conn.Exec(ctx, lookupFunctionSQL); err != nil {
		p.close()
	}
	return err == nil
}

func (p *past) serves(e *epoch, w *watch) bool { return p.epoch == e && w.id <= p.newest }

// release lets go of the snapshot, and of the locks that lookups took.
func (p *past) release(ctx context.Context) {
	if p.epoch != nil {
		p.epoch = nil
		p.run(ctx, "ROLLBACK")
	}
}

func (p *past) run(ctx context.Context, command string) {
	ctx, cancel := context.WithTimeout(ctx, silenceTime)
	defer cancel()
	if _, err := p.conn.Exec(ctx, command); err != nil {
		p.close()
	}
}

func (p *past) close() {
	if p.epoch = nil; p.conn != nil {
		hangUp(p.conn)
	}
}

// look runs a query whose one parameter is keys, and whose rows are arrays of text.
func (p *past) look(ctx context.Context, source plan.Source, query string, keys []string) (found [][]*string, err error) {
	limited, cancel := context.WithTimeout(ctx, silenceTime)
	defer cancel()
	var (
		row  []*string
		size int
	)
	rows, _ := p.conn.Query(limited, `SELECT pg_temp.cloakroom_look($1, $2, $3, $4)`, source.OID, source.Name, query, keys)
	_, err = pgx.ForEachRow(rows, []any{&row}, func() error {
		if size += len(rows.RawValues()[0]); size > maxLookupBytes {
			return errTooMuch
		}
		found, row = append(found, row), nil
		return nil
	})
	if err != nil {
		p.run(ctx, "ROLLBACK TO held")
	}
	return found, err
}
