package service

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/cloakroom/cloakroom/internal/seal"
	"github.com/cloakroom/cloakroom/internal/sql/explain"
	"github.com/cloakroom/cloakroom/internal/sql/home"
	"github.com/cloakroom/cloakroom/internal/sql/install"
	"github.com/cloakroom/cloakroom/internal/sql/policy"
)

// addPrivacy gives home its policy, and lets explain and the status page ask about it.
func (p *process) addPrivacy(ctx context.Context, o Options, key seal.Key, h *home.Home) (err error) {
	if o.Policy != "" {
		connect := func(ctx context.Context) (*pgx.Conn, error) { return install.Connect(ctx, o.Database) }
		if h.Policy, err = policy.Open(ctx, o.Policy, connect); err != nil {
			return err
		}
		p.tasks = append(p.tasks, func(ctx context.Context) error { h.Policy.Run(ctx); return nil })
		p.checks = append(p.checks, h.Policy.Health)
	}
	state := func() explain.State {
		s := explain.State{Strategy: h.Clues, Templates: h.Usage()}
		s.PolicyName, s.PolicyText = h.Policy.Current().Text()
		if err := h.Policy.Health(); err != nil {
			s.Problem = err.Error()
		}
		return s
	}
	p.page.templates = showTemplates(explain.NewLive(o.Database), h, state)
	p.tasks = append(p.tasks, func(ctx context.Context) error { explain.NewSocket(key, o.Database).Serve(ctx, state); return nil })
	return nil
}
