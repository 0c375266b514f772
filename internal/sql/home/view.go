package home

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"

	"github.com/cloakroom/cloakroom/internal/sql/install"
)

// fingerprintSQL changes with all that bears on a result yet fires no event
// trigger: roles, memberships, REASSIGN OWNED (which leaves a role owning nothing),
// the database's owner and name, our triggers, and the configuration. A membership
// that came and went between two rounds shows later, in the statistics.
const fingerprintSQL = `concat_ws(' ',
	(SELECT sum(hashtextextended(concat_ws(' ', r.oid, r.xmin, (
		SELECT 1 FROM pg_shdepend d
		WHERE refclassid = 'pg_authid'::regclass AND refobjid = r.oid AND deptype = 'o' AND dbid = db.oid
			AND (classid = 'pg_namespace'::regclass OR classid = 'pg_proc'::regclass OR classid = 'pg_class'::regclass
				AND (SELECT relpersistence <> 't' FROM pg_class c WHERE c.oid = d.objid))
		LIMIT 1)), 0)) FROM pg_authid r),
	(SELECT sum(hashtextextended(concat_ws(' ', roleid, member, xmin), 0)) FROM pg_auth_members),
	pg_stat_get_tuples_inserted('pg_auth_members'::regclass),
	(SELECT string_agg(xmin::text, ' ' ORDER BY oid) FROM pg_event_trigger),
	db.xmin, pg_conf_load_time())`

// The statement's snapshot is taken before the end of the WAL is read. Only flushed
// WAL is streamed, so if some is not, a commit of our own forces it out.
const viewSQL = snapshotSQL + `, (wal_end - '0/0')::int8, CASE WHEN wal_end > pg_current_wal_flush_lsn() THEN pg_logical_emit_message(true, 'cloakroom.flush', '') END,
	` + fingerprintSQL + `, ` + install.IntactSQL + `, ` + install.NoStandbySQL + `
FROM pg_current_wal_insert_lsn() wal_end, pg_database db WHERE datname = current_database()`

// view is the database at the start of a round.
type view struct {
	snapshot
	walEnd      pglogrepl.LSN
	fingerprint string
}

func observe(ctx context.Context, conn *pgx.Conn) (v view, err error) {
	var (
		visible           string
		walEnd            int64
		intact, noStandby bool
	)
	err = conn.QueryRow(ctx, viewSQL).Scan(&visible, &walEnd, nil, &v.fingerprint, &intact, &noStandby)
	v.walEnd = pglogrepl.LSN(walEnd)
	switch {
	case err != nil:
		return v, err
	case !intact:
		return v, install.ErrNotSetUp
	case !noStandby:
		return v, errors.New("synchronous_standby_names now matches home")
	}
	v.snapshot, err = parseSnapshot(visible)
	return v, err
}

const snapshotSQL = `SELECT pg_current_snapshot()::text`

// snapshot has the low 32 bits of transaction IDs, as the stream does.
type snapshot struct {
	xmax    uint32
	running []uint32
}

// parseSnapshot reads xmin:xmax:running,running.
func parseSnapshot(text string) (snapshot, error) {
	var ids []uint32
	for _, word := range strings.FieldsFunc(text, func(r rune) bool { return r == ':' || r == ',' }) {
		id, err := strconv.ParseUint(word, 10, 64)
		if err != nil {
			return snapshot{}, err
		}
		ids = append(ids, uint32(id))
	}
	if len(ids) < 2 {
		return snapshot{}, errors.New("a snapshot is malformed")
	}
	return snapshot{ids[1], ids[2:]}, nil
}

// sees takes a committed transaction's ID.
func (s snapshot) sees(xid uint32) bool {
	return int32(xid-s.xmax) < 0 && !slices.Contains(s.running, xid)
}
