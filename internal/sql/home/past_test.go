package home

import (
	"context"
	"os"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/cloakroom/cloakroom/internal/seal"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
	"github.com/cloakroom/cloakroom/internal/sql/scratchpg"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func startDatabase(t *testing.T) *pgx.Conn {
	t.Helper()
	if _, err := scratchpg.Program("postgres"); err != nil && os.Getenv("CI") == "" {
		t.Skipf("%v; run scripts/install-test-deps", err)
	}
	server, err := scratchpg.New()
	must(t, err)
	t.Cleanup(func() { must(t, server.Remove()) })
	must(t, server.Start(t.Context(), "fsync=off"))
	conn, err := pgx.Connect(t.Context(), server.URL(server.Address, "postgres"))
	must(t, err)
	t.Cleanup(func() { hangUp(conn) })
	return conn
}

func TestThePastIsTrueOrUnknown(t *testing.T) {
	conn := startDatabase(t)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	e, p := newEpoch(seal.NewKey(), nil), &past{database: conn.Config()}
	defer p.close()
	// look returns what the snapshot from before a command has, or "" if it cannot say.
	look := func(command string) string {
		source := plan.Source{Name: "public.t"}
		_, err := conn.Exec(ctx, `DROP TABLE IF EXISTS t, other; CREATE TABLE t (a text, b text); INSERT INTO t VALUES ('old', 'b');
			CREATE TABLE other (a text); INSERT INTO other VALUES ('other')`)
		must(t, err)
		must(t, conn.QueryRow(ctx, `SELECT 't'::regclass::oid`).Scan(&source.OID))
		for _, held := p.hold(ctx, e); !held; _, held = p.hold(ctx, e) {
			must(t, ctx.Err())
			time.Sleep(10 * time.Millisecond)
		}
		defer p.release(ctx)
		_, err = conn.Exec(ctx, command)
		must(t, err)
		found, err := p.look(ctx, source, `SELECT ARRAY[concat(min(a), ' as ', current_user)] FROM public.t`, nil)
		if err != nil {
			return ""
		}
		return *found[0][0]
	}
	got := ""
	for got == "" { // a busy machine may let it time out
		got = look("UPDATE t SET a = 'new'")
	}
	if got != "old as pg_read_all_data" {
		t.Errorf("after an update it found %q", got)
	}
	for _, command := range []string{
		"TRUNCATE t", "ALTER TABLE t ALTER b TYPE int USING 1",
		"ALTER TABLE t RENAME TO x; ALTER TABLE other RENAME TO t; ALTER TABLE x RENAME TO other",
		"ALTER TABLE t RENAME a TO x; ALTER TABLE t RENAME b TO a",
	} {
		if got := look(command); got != "" {
			t.Errorf("after %s it found %q", command, got)
		}
	}
}

func TestASnapshotServesOnlyTheWatchesFromBeforeIt(t *testing.T) {
	e := newEpoch(seal.NewKey(), nil)
	spent := &spending{watches: map[uint32]int{}}
	early := e.watchFor(plan.Watch{Tables: []uint32{1}}, spent)
	p := past{epoch: e, newest: e.newestWatch()}
	late := e.watchFor(plan.Watch{Tables: []uint32{2}}, spent)
	if !p.serves(e, early) || p.serves(e, late) || p.serves(newEpoch(seal.NewKey(), nil), early) {
		t.Error("it does not")
	}
}
