package explain

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/cloakroom/cloakroom/internal/sql/analysis"
	"github.com/cloakroom/cloakroom/internal/sql/canon"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
	"github.com/cloakroom/cloakroom/internal/sql/policy"
	"github.com/cloakroom/cloakroom/internal/sql/statement"
	"github.com/cloakroom/cloakroom/internal/sql/usage"
)

// analyst plans as home does, but publishes no table and adds no watch.
type analyst struct {
	conn     *pgx.Conn
	policy   *policy.Policy
	strategy plan.Strategy
}

func (a analyst) plan(ctx context.Context, template usage.Template) (p *plan.Plan, rules *policy.Rules, err error) {
	err = a.policy.Apply(ctx, a.conn, func(bound *policy.Rules) (err error) {
		rules = bound
		p, err = analysis.Analyze(ctx, a.conn, plan.Template{Version: plan.Version, SQL: template.SQL, Types: template.Types, Schemas: template.Schemas}, rules)
		return err
	})
	if err != nil {
		return nil, nil, err
	}
	p.Restrict(a.strategy)
	return p, rules, qualifyNamesakes(ctx, a.conn, p)
}

func (a analyst) explain(ctx context.Context, template usage.Template) (Template, error) {
	p, rules, err := a.plan(ctx, template)
	if err != nil {
		return Template{}, err
	}
	return a.describe(template.SQL, p, rules), nil
}

func (a analyst) describe(sql string, p *plan.Plan, rules *policy.Rules) Template {
	t := Template{SQL: sql, Cached: true, Exact: p.Exact, InvalidatedBy: invalidations(p, a.strategy), Learns: leaks(p, rules)}
	if p.Refusal != "" {
		t.refuse(p.Refusal)
	}
	return t
}

// explainStatement reads the text as a gateway would, in a new session of the
// database's user.
func (a analyst) explainStatement(ctx context.Context, database *pgx.ConnConfig, sql string, live []usage.Entry) (Template, error) {
	var s statement.Statement
	if s.Parse(sql); s.Kind != statement.Read {
		t := Template{SQL: sql}
		t.refuse("it is not one plain read: it writes, locks or sets something, or has a string, a NULL comparison or a length that the gateway leaves to the server")
		return t, nil
	}
	template := usage.Template{SQL: s.Template(), Types: make([]uint32, s.Parameters)}
	for _, literal := range s.Literals {
		template.Types = append(template.Types, literal.Type)
	}
	var err error
	if template.Schemas, err = searchPath(ctx, database); err != nil {
		return Template{}, err
	}
	p, rules, err := a.plan(ctx, template)
	if err != nil {
		return Template{}, err
	}
	t := a.describe(template.SQL, p, rules)
	for i, literal := range s.Literals {
		if t.Cached && p.Inputs[s.Parameters+i].Clock && canon.ReadsClock(canon.Value{Data: []byte(literal.Value)}) {
			t.refuse("one of its dates or times depends on the clock")
			return t, nil
		}
	}
	// Drivers differ in the types that they declare, and people in their capitals.
	t.count(slices.DeleteFunc(slices.Clone(live), func(e usage.Entry) bool { return !sameText(e.SQL, template.SQL) })...)
	return t, nil
}

// sameText ignores case, except in quoted names. Templates hold no strings.
func sameText(a, b string) bool {
	quoted := true
	return slices.EqualFunc(strings.Split(a, `"`), strings.Split(b, `"`), func(a, b string) bool {
		quoted = !quoted
		return a == b || !quoted && strings.EqualFold(a, b)
	})
}

// searchPath connects with the defaults that the database's owner may have set, so
// all that it runs must be named in full. The query by which pgx checks
// target_session_attrs is not, and a standby has the same defaults anyway.
func searchPath(ctx context.Context, database *pgx.ConnConfig) (schemas string, err error) {
	database = database.Copy()
	database.ValidateConnect = nil
	conn, err := pgx.ConnectConfig(ctx, database)
	if err != nil {
		return "", err
	}
	err = conn.QueryRow(ctx, "SELECT pg_catalog.current_schemas(false)::pg_catalog.text").Scan(&schemas)
	return schemas, errors.Join(err, conn.Close(ctx))
}
