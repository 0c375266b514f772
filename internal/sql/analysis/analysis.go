// Package analysis decides whether a template can be cached, and what invalidates
// it. PostgreSQL resolves the template, and the resulting tree is held against
// lists of what is known to be safe. Anything unknown is refused.
package analysis

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/cloakroom/cloakroom/internal/sql/nodetree"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
	"github.com/cloakroom/cloakroom/internal/sql/policy"
)

const maxTreeSize = 2 << 20

// refusal is an error that ends an analysis for good, with nothing proved.
type refusal string

func (r refusal) Error() string { return string(r) }

// Analyze returns a plan whose reads have no IDs yet. An error means that the
// template may be tried again.
func Analyze(ctx context.Context, conn *pgx.Conn, template plan.Template, rules *policy.Rules) (*plan.Plan, error) {
	p, err := analyze(ctx, conn, template, rules)
	if reason, ok := errors.AsType[refusal](err); ok {
		return &plan.Plan{Version: plan.Version, Refusal: string(reason)}, nil
	}
	return p, err
}

func analyze(ctx context.Context, conn *pgx.Conn, template plan.Template, rules *policy.Rules) (*plan.Plan, error) {
	query, types, err := resolve(ctx, conn, template)
	if err != nil {
		return nil, err
	}
	s := newSurvey(conn, rules)
	if err := s.tree(ctx, query); err != nil {
		return nil, err
	}
	inputs, err := s.judgeTypes(ctx, types)
	if err != nil {
		return nil, err
	}
	if err := s.judgeFunctions(ctx); err != nil {
		return nil, err
	}
	p := &plan.Plan{Version: plan.Version, Refusal: s.refusal, ReadOnly: !s.writes}
	if p.Refusal == "" {
		p.Inputs = inputs
		p.Reads, p.Exact, err = s.reads(ctx, query)
	}
	return p, err
}

// unsafeText is a second statement, a comment, or a string. Resolving a string can
// run a user's code, through a domain's constraint, and home is a superuser.
var unsafeText = regexp.MustCompile(`[';\\]|--|/\*|\$(\D|$)`)

// resolve has PostgreSQL store the template as the body of a temporary function,
// reads the tree back, and rolls back. Nothing of it is planned or run.
func resolve(ctx context.Context, conn *pgx.Conn, template plan.Template) (query *nodetree.Node, types []uint32, err error) {
	if unsafeText.MatchString(template.SQL) {
		return nil, nil, refusal("a name in it holds unusual characters")
	}
	defer func() {
		if _, rollbackErr := conn.Exec(ctx, "ROLLBACK"); rollbackErr != nil {
			err = errors.Join(rollbackErr, conn.Close(ctx))
		}
	}()
	// The replica role keeps other people's event triggers from firing.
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

func parseTree(text string) (*nodetree.Node, error) {
	tree, err := nodetree.Parse(text)
	if err != nil {
		return nil, refusal("it is too large or nested too deeply")
	}
	return tree, nil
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
