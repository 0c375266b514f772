// Package analysis decides whether a template can be cached, and what invalidates
// it. PostgreSQL resolves the template, and the resulting tree is held against
// lists of what is known to be safe. Anything unknown is refused.
package analysis

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"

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
	if err := s.judgeIndexes(ctx); err != nil {
		return nil, err
	}
	if err := s.judgeRights(ctx, query, template.Role); err != nil {
		return nil, err
	}
	runsCode, err := s.planningRunsCode(ctx)
	if err != nil {
		return nil, err
	}
	p := &plan.Plan{Version: plan.Version, Refusal: s.refusal, ReadOnly: !s.writes && !runsCode}
	if p.Refusal == "" {
		p.Inputs = inputs
		p.Reads, p.Exact, err = s.reads(ctx, query)
	}
	return p, err
}

func parseTree(text string) (*nodetree.Node, error) {
	tree, err := nodetree.Parse(text)
	if err != nil {
		return nil, refusal("it is too large or nested too deeply")
	}
	return tree, nil
}
