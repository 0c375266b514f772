package analysis

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/cloakroom/cloakroom/internal/sql/nodetree"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

// resolve has PostgreSQL store the template as the body of a temporary function,
// reads the tree back, and rolls back. Nothing of it is planned or run.
func resolve(ctx context.Context, conn *pgx.Conn, template plan.Template) (query *nodetree.Node, types []uint32, err error) {
	if err := checkText(ctx, conn, template.SQL); err != nil {
		return nil, nil, err
	}
	if err := checkEventTriggers(ctx, conn); err != nil {
		return nil, nil, err
	}
	defer func() {
		if _, rollbackErr := conn.Exec(ctx, "ROLLBACK"); rollbackErr != nil {
			err = errors.Join(rollbackErr, conn.Close(ctx))
		}
	}()
	// The replica role keeps ordinary event triggers from firing.
	if _, err := conn.Exec(ctx, `BEGIN; SET LOCAL check_function_bodies = off; SET LOCAL session_replication_role = replica`); err != nil {
		return nil, nil, err
	}
	const usePath = `SELECT set_config('search_path', array_to_string(ARRAY(SELECT quote_ident(unnest($1::text::text[]))), ','), true)`
	if _, err := conn.Exec(ctx, usePath, template.Schemas); err != nil {
		return nil, nil, err
	}
	described, err := conn.PgConn().Prepare(ctx, "", template.SQL, template.Types)
	if err != nil {
		return nil, nil, refuseIfLasting(err)
	}
	var arguments string
	const nameTypes = `SELECT pg_catalog.array_to_string($1::pg_catalog.oid[]::pg_catalog.regtype[], ',')`
	if err := conn.QueryRow(ctx, nameTypes, append([]uint32{}, described.ParamOIDs...)).Scan(&arguments); err != nil {
		return nil, nil, err
	}
	create := fmt.Sprintf("CREATE FUNCTION pg_temp.cloakroom_template(%s) RETURNS pg_catalog.void BEGIN ATOMIC %s; END", arguments, template.SQL)
	if err := conn.PgConn().ExecParams(ctx, create, nil, nil, nil, nil).Read().Err; err != nil {
		return nil, nil, refuseIfLasting(err)
	}
	if _, err := conn.Exec(ctx, "RESET search_path"); err != nil {
		return nil, nil, err
	}
	var text string
	const readBack = `SELECT left(prosqlbody::text, $1) FROM pg_proc WHERE proname = 'cloakroom_template' AND pronamespace = pg_my_temp_schema()`
	if err := conn.QueryRow(ctx, readBack, maxTreeSize).Scan(&text); err != nil {
		return nil, nil, err
	}
	query, err = parseTree(text)
	for query != nil && len(query.Items) == 1 {
		query = query.Items[0]
	}
	if err == nil && !query.Is("QUERY") {
		err = refusal("it is not one query")
	}
	return query, described.ParamOIDs, err
}

// unsafeTriggerSQL finds an event trigger that fires even under the replica role, for
// an analysis or for publishing a table, and whose code another role has a say in.
// Without a search path of its own, it would get the one that the client chose,
// and any role may be able to add functions to a schema other than pg_catalog.
const unsafeTriggerSQL = `
SELECT min(evtname::text) FROM pg_event_trigger JOIN pg_proc p ON p.oid = evtfoid
WHERE evtenabled IN ('A', 'R') AND evtevent IN ('ddl_command_start', 'ddl_command_end')
	AND coalesce(evttags && '{CREATE FUNCTION,ALTER PUBLICATION}', true)
	AND NOT (` + superuserOwnsSQL + ` AND (` + compiledSQL + ` OR EXISTS (
		SELECT FROM unnest(proconfig) setting WHERE setting ~ '^search_path=(pg_catalog(, *pg_temp)?|"")$')))`

func checkEventTriggers(ctx context.Context, conn *pgx.Conn) error {
	var name *string
	if err := conn.QueryRow(ctx, unsafeTriggerSQL).Scan(&name); err != nil || name == nil {
		return err
	}
	return refusal("the event trigger " + *name + " would run with home's rights; its function needs SET search_path = pg_catalog, and a superuser as its owner")
}

// refuseIfLasting gives only the error's code, as its text may quote the query.
func refuseIfLasting(err error) error {
	failure, ok := errors.AsType[*pgconn.PgError](err)
	if !ok {
		return err
	}
	for _, passing := range []string{"08", "40", "53", "55", "57", "58"} {
		if strings.HasPrefix(failure.Code, passing) {
			return fmt.Errorf("the analysis met SQLSTATE %s", failure.Code)
		}
	}
	return refusal("PostgreSQL does not take it as a template: SQLSTATE " + failure.Code)
}
